import { Failure } from '../core/failure';
import type { Login } from '../core/login/login';
import { ignore } from '../support/errors';
import { RecentMap } from '../support/recent';
import type { CommandRules } from './command-rules';
import type { Attributes, Changes } from './wire/attributes';

const MOST_PATHS_REMEMBERED = 256;
const BARE_FOLDER: Attributes = { isDirectory: true, size: 0, mode: 0o755, modified: 0 };

/**
 * Examines files, and sets their times and modes. Clients do both as part of an upload, and give up if they are refused,
 * so what the connection has just created is treated more gently than the rest.
 */
export class Metadata {
  private readonly created = new RecentMap<string, true>(MOST_PATHS_REMEMBERED);

  constructor(
    private readonly login: Login,
    private readonly rules: CommandRules,
  ) {}

  noteCreated(path: string): void {
    this.created.set(path, true);
  }

  noteGone(path: string, newPath?: string): void {
    if (newPath !== undefined && this.created.get(path)) this.noteCreated(newPath);
    else if (newPath !== undefined) this.created.delete(newPath);
    if (newPath !== path) this.created.delete(path);
  }

  async examine(path: string): Promise<Attributes> {
    const { files, policy } = this.login;
    const maySee = policy.permissions.has('list') || policy.permissions.has('read');
    if (maySee && this.rules.allows('examine')) return files.examine(path);

    // SFTP has no CWD. Any account may learn by STAT what it would learn by that: whether a name is a folder.
    await files.resolve(path, 'enter');
    const found = await files.peek(path);
    if (!found) throw new Failure('missing');
    if (found.isDirectory) return BARE_FOLDER;
    if (this.created.get(path)) return found;
    this.rules.require('examine');
    return files.examine(path);
  }

  async change(path: string, { size, mode, modified }: Changes): Promise<void> {
    const { files } = this.login;
    if (size !== undefined && size !== (await this.examine(path)).size) {
      throw new Failure('unsupported', { message: 'A size can only be set on a file that is open for writing.' });
    }
    if (this.created.get(path)) return this.changeIfPossible(path, { mode, modified });
    if (mode !== undefined) {
      this.rules.require('set a mode');
      await files.setMode(path, mode);
    }
    if (modified !== undefined) {
      this.rules.require('set a time');
      await files.setModified(path, new Date(modified));
    }
  }

  /** The core logs each failure. What is sure to be refused is not tried, or every upload would leave a warning. */
  async changeIfPossible(path: string, { mode, modified }: Changes): Promise<void> {
    const { files, policy } = this.login;
    if (modified !== undefined && files.canSetModified && this.rules.allows('set a time')) {
      await files.setModified(path, new Date(modified)).catch(ignore);
    }
    if (mode !== undefined && files.canSetMode && policy.permissions.has('chmod') && this.rules.allows('set a mode')) {
      await files.setMode(path, mode).catch(ignore);
    }
  }
}
