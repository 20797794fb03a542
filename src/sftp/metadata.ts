import { Failure } from '../core/failure';
import type { Login } from '../core/login/login';
import { ignore } from '../support/errors';
import type { CommandRules } from './command-rules';
import type { InboxFolders } from './inbox-folders';
import type { Attributes, Changes } from './wire/attributes';

const BARE_FOLDER: Attributes = { isDirectory: true, size: 0, mode: 0o755, modified: 0 };

/**
 * Examines files, and sets their times and modes. Clients do both as part of an upload, and give up if they are refused,
 * so what the connection has just created is treated more gently than the rest.
 */
export class Metadata {
  constructor(
    private readonly login: Login,
    private readonly rules: CommandRules,
    private readonly inboxFolders: InboxFolders,
  ) {}

  async examine(path: string): Promise<Attributes> {
    const { files } = this.login;
    const { permissions } = files.traitsAt(path);
    if (await this.inboxFolders.isImagined(path)) {
      await files.resolve(path, 'enter');
      return BARE_FOLDER;
    }
    const maySee = permissions.has('list') || permissions.has('read');
    if (maySee && this.rules.allows('examine')) return files.examine(path);

    // SFTP has no CWD. Any account may learn by STAT what it would learn by that: whether a name is a folder.
    await files.resolve(path, 'enter');
    const found = await files.peek(path);
    if (!found) throw new Failure('missing');
    if (found.isDirectory) return BARE_FOLDER;
    if (files.ownership(path) === 'own') return found;
    this.rules.require('examine');
    return files.examine(path);
  }

  async change(path: string, { mode, modified }: Changes): Promise<void> {
    const { files } = this.login;
    if (files.ownership(path)) return this.changeIfPossible(path, { mode, modified });
    if (mode !== undefined) {
      this.rules.require('set a mode');
      await files.setMode(path, mode);
    }
    if (modified !== undefined) {
      this.rules.require('set a time');
      await files.setModified(path, new Date(modified));
    }
  }

  /** The session logs each failure. What is sure to be refused is not tried, or every upload would leave a warning. */
  async changeIfPossible(path: string, { mode, modified }: Changes): Promise<void> {
    if (mode === undefined && modified === undefined) return;
    const { files } = this.login;
    const { canSetModified, canChmod, permissions } = files.traitsAt(path);
    if (modified !== undefined && canSetModified && this.rules.allows('set a time')) {
      await files.setModified(path, new Date(modified)).catch(ignore);
    }
    if (mode !== undefined && canChmod && permissions.has('chmod') && this.rules.allows('set a mode')) {
      await files.setMode(path, mode).catch(ignore);
    }
  }
}
