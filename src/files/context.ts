import { LogLevel } from '../api/options';
import type { LogFields } from '../api/payloads';
import type { Client } from '../core/client';
import type { FileInfo, Version } from '../storage/storage';
import { RecentMap } from '../support/recent';
import type { History, LastWrite } from './history';
import { isSameUser, type Sender } from './name';
import type { Names } from './names';
import type { Gate, Target } from './resolve';

const MOST_OWN_FILES = 1000;
const MOST_FOLDERS = 100;

/** A file or folder that this login has created or added to. */
export interface OwnFile {
  /** Where it is stored, which in a drop box need not be where the client believes. */
  realPath: string;
  write: LastWrite;
  /** Set in a drop box, where the client is answered from these, whatever has become of the file since. */
  shown?: { info: FileInfo; version: Version; hasOthersBytes?: boolean };
}

export function newInfo(isDirectory: boolean, size: number): FileInfo {
  return { isDirectory, size, mode: isDirectory ? 0o755 : 0o644, modified: Date.now() };
}

/** What the operations of one login share. */
export class Context {
  readonly client: Client;
  readonly sender: Sender;
  readonly names: Names;
  readonly history: History;
  /** By the client's path. */
  readonly own = new RecentMap<string, OwnFile>(MOST_OWN_FILES, (file) => this.warnIfNotRenamed(file));
  /** By storage path: the `fs` of folders that it has seen to exist, which saves requests to an object store. */
  readonly knownFolders = new RecentMap<string, object>(MOST_FOLDERS);
  lastUpload?: string;
  lastExamined?: string;

  constructor(readonly gate: Gate) {
    ({ client: this.client, sender: this.sender } = gate);
    ({ names: this.names, history: this.history } = gate.client.hub);
  }

  noteFolder({ storage, storagePath, fs }: Target): void {
    if (storage.traits.isAtomic) this.knownFolders.set(storagePath, fs);
  }

  log(level: LogLevel, message: string, fields: LogFields): void {
    if (this.client.logs(level)) this.client.log(level, message, { user: this.sender.username, ...fields });
  }

  async announce(event: 'mkdir' | 'rmdir' | 'delete', target: Target, message: string): Promise<void> {
    await this.client.announce(`ftp:${event}`, this.gate.eventFor(target));
    this.log(LogLevel.INFO, message, { event, path: target.path });
  }

  /** Whether it is a whole file that still has its partial name. */
  awaitsRename({ realPath, write }: OwnFile): boolean {
    const target = write.state === 'whole' && this.gate.at(realPath);
    return target && target.isPartial && this.history.last(target.name) === write;
  }

  /** Whether this user's upload, from a connection that is still open, has gone to a hook or the queue, or has a usual partial name. */
  isJustHandedOver({ name, path, policy }: Target): boolean {
    const { state, sender } = this.history.last(name) ?? {};
    const matters = Boolean(this.client.settings.afterUpload ?? this.client.hub.queue) || policy.isPartial(path, true);
    return matters && state === 'announced' && sender?.isConnected === true && isSameUser(sender, this.sender);
  }

  close(): void {
    this.sender.isConnected = false;
    for (const file of this.own.values()) this.warnIfNotRenamed(file);
    this.own.clear();
  }

  private warnIfNotRenamed(file: OwnFile): void {
    if (!this.awaitsRename(file)) return;
    const message = `${file.realPath} was uploaded by ${this.sender.username} and not renamed. It is kept, but by the partialNames option it has not been announced.`;
    this.log(LogLevel.WARN, message, { event: 'partial-upload', path: file.realPath });
  }
}
