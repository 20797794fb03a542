import type { EventEmitter } from 'node:events';
import nodeFs from 'node:fs';
import nativePath from 'node:path';
import { LogLevel } from '../../api/options';
import type { FtpFileSystem } from '../../api/file-system';
import type { ResolvedPath } from '../../api/payloads';
import { Failure } from '../../core/failure';
import type { FileSession } from '../../files/session';
import type { Parts } from '../../ftp/commands/command';
import { FtpError } from '../../ftp/wire/reply';
import { StorageError } from '../../storage/storage';
import { ignore } from '../../support/errors';
import type { InnerConnection } from './inner-connection';
import { isUnchanged, type Method } from './file-system';
import { ProgramStorage, type Typed } from './storage/program-storage';

type ProgramFileSystem = Partial<Record<string, unknown>>;

/**
 * One command on the files of a client. It sets the core up for the program's file system as that is just now, since
 * programs assign `connection.fs`, its methods and its `cwd` at any time.
 */
export class Request implements Typed {
  readonly fs: ProgramFileSystem;
  /** Absent where the engine's own disk does the work. */
  storage: ProgramStorage | undefined = new ProgramStorage(this);
  newName?: string;
  append?: boolean;
  mode?: number;
  /** The file that the core has chosen for a transfer. */
  target?: ResolvedPath;

  constructor(
    readonly inner: InnerConnection,
    readonly parts: Parts,
    public name: string,
  ) {
    const fs = (this.fs = Object(inner.outer.fs) as ProgramFileSystem);
    const { connection } = parts;
    inner.request = this;
    connection.fs = fs as unknown as FtpFileSystem;
    connection.root = typeof fs.root === 'string' ? fs.root : '/';
    if (typeof fs.cwd === 'string' && fs.cwd !== inner.lastSeenCwd) connection.cwd = inner.lastSeenCwd = fs.cwd;
  }

  get files(): FileSession {
    return this.parts.files;
  }

  get path(): string {
    return this.files.pathOf(this.name);
  }

  get newPath(): string | undefined {
    return this.newName === undefined ? undefined : this.files.pathOf(this.newName);
  }

  get hasDataConnection(): boolean {
    return this.parts.transfer?.connection.hasArrived === true;
  }

  require(...methods: Method[]): void {
    if (methods.some((method) => !this.fs[method])) throw new FtpError(402, 'The file system cannot do that.');
  }

  /** Like `require`, but uses the engine's own disk code if the program has not replaced any of these methods. */
  preferDisk(...methods: Method[]): void {
    this.require(...methods);
    if (!isUnchanged(this.fs, methods)) return;
    this.storage = undefined;
    const { connection } = this.parts;
    connection.fs = nodeFs;
    // A subclass may give a relative root, and the events still have absolute paths.
    connection.root = nativePath.resolve(connection.root || '/');
    connection.cwd = String(this.fs.cwd);
  }

  async call(method: Method, ...args: unknown[]): Promise<unknown> {
    const { fs, inner, parts } = this;
    const work = async (): Promise<unknown> => await (fs[method] as (...args: unknown[]) => unknown)(...args);
    inner.callsInProgress++;
    try {
      // Under the lock no other client can move a link into a path that the base class has just checked.
      return await (isUnchanged(fs, [method]) ? parts.client.hub.backEnds.disk.lock.use(work) : work());
    } catch (error) {
      throw asProgramError(error);
    } finally {
      inner.callsInProgress--;
    }
  }

  /** Applies `deny_extension`. */
  permitChanging(name: string): void {
    const path = this.files.pathOf(name).toLowerCase();
    const isDenied = [this.inner.outer.server.options.deny_extension]
      .flat()
      .some((denied) => typeof denied === 'string' && path.endsWith(`.${denied.replace(/^\./, '').toLowerCase()}`));
    if (!isDenied) return;
    const explanation = `Refused to change ${path}, by the deny_extension option`;
    throw new Failure('denied', { message: 'Files of that kind are not allowed.', explanation });
  }

  /** ftp-srv pipes the data socket into the program's stream, which hears of it by this event. */
  announcePipe(stream: EventEmitter): void {
    const announce = (): void => {
      const socket = this.inner.outer.connector.dataSocket;
      const before = socket?.readableFlowing;
      try {
        stream.emit('pipe', socket);
      } catch (error) {
        stream.emit('error', error);
      }
      // A listener that reads along must not start the data before the upload is there to take it.
      if (socket?.readableFlowing && before !== socket.readableFlowing) socket.pause();
    };
    if (this.hasDataConnection) announce();
    else this.parts.transfer?.connection.arrive().then(announce).catch(ignore);
  }

  warn(message: string): void {
    this.parts.client.log(LogLevel.WARN, message);
  }
}

/** Marks what the program has thrown, so that its words reach the client. */
export function asProgramError(thrown: unknown): StorageError {
  return StorageError.from(thrown || new Error());
}
