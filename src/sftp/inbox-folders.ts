import { posix } from 'node:path';
import type { Login } from '../core/login/login';
import { RecentMap } from '../support/recent';

const MOST_PATHS_REMEMBERED = 256;

/**
 * In an inbox any folder can be entered, but SFTP has no CWD. Clients use STAT both for `cd` and to ask whether an
 * upload's name is a folder to put it in. So a name counts as a folder only once a request has shown that one is meant.
 */
export class InboxFolders {
  private readonly meant = new RecentMap<string, true>(MOST_PATHS_REMEMBERED);
  private justResolved?: string;

  constructor(private readonly login: Login) {}

  /** Hears of each request about a path, in the client's order. `name` is as the client has sent it. */
  note(type: string, name: Buffer, path: string): void {
    if (!this.login.files.traitsAt(path).keepsNothing) return;
    const isCd = type === 'stat' && path === this.justResolved && posix.extname(path) === '';
    this.justResolved = type === 'realpath' ? path : undefined;
    if (isCd || type === 'opendir' || /\/\.?$/.test(name.toString('latin1'))) this.meant.set(path, true);
    else if (!['stat', 'realpath', 'statvfs'].includes(type)) this.meant.delete(path);
  }

  /** Whether the path is to be shown as an empty folder, since the inbox knows nothing of it. */
  async isImagined(path: string): Promise<boolean> {
    return this.meant.has(path) && !(await this.login.files.peek(path));
  }
}
