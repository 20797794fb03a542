/// <reference types="node" preserve="true" />
import { posix } from 'node:path';
import { Readable, Writable } from 'node:stream';
import type { FsCallback, FtpFileSystem, FtpStats } from '../api/file-system';
import { RefusalError } from '../api/refusal';
import { clearInterval, setInterval } from '../support/clock';
import { ignore, toError } from '../support/errors';

/** rclone also puts a random part before its `.partial`. */
const PARTIAL_ENDING = /(?<=[^/])(\.(tmp|part|filepart)|(\.[0-9a-f]{8})?\.partial)$/i;

/** How long a stream may go unread once its handler has returned. */
const ABANDONED_AFTER_MS = 5000;

export interface InboxUpload {
  /** The path that the client has sent to, less an ending such as `.part` that it would have renamed away. */
  path: string;
  /** The bytes. It fails if the upload breaks. */
  stream: Readable;
  /** The client means these bytes to follow those that it has sent to this path before. */
  append: boolean;
}

export type InboxHandler = (upload: InboxUpload) => unknown;

/** A file system that hands each upload to `handler` as a stream, and keeps nothing. The client's answer waits for the handler. */
export function createInbox(handler: InboxHandler): Partial<FtpFileSystem> {
  if (typeof handler !== 'function') throw new TypeError('createInbox takes a function, which gets each upload');
  const succeed = (...args: unknown[]): void => (args.at(-1) as FsCallback)(null);
  const inbox: Partial<FtpFileSystem> = {
    createWriteStream: (path, { flags }) => new Handover(handler, finalName(path), flags === 'a'),
    stat(path, callback: FsCallback<FtpStats>) {
      if (/[\\/]$/.test(path)) callback(null, { isDirectory: () => true });
      else callback(Object.assign(new Error(`An inbox keeps no ${path}`), { code: 'ENOENT' }));
    },
    readdir: (_path, callback) => callback(null, []),
    mkdir: succeed,
    rmdir: succeed,
    unlink: succeed,
    rename: succeed,
  };
  // Not enumerable, so a wrapper that spreads this object to restrict it does not inherit ways around itself.
  return Object.defineProperty(inbox, 'ftpFeatures', { value: { inbox: true } });
}

function finalName(path: string): string {
  const withSlashes = process.platform === 'win32' ? path.replaceAll('\\', '/') : path;
  return posix.normalize(withSlashes).replace(PARTIAL_ENDING, '');
}

/** Passes what is written on to the handler's stream, as fast as the handler reads it. */
class Handover extends Writable {
  private readonly stream = new Readable({ read: () => this.resumeWriting() });
  private readonly handled: Promise<void>;
  private isUnwanted = false;
  private onRoom?: () => void;
  private watchdog?: NodeJS.Timeout;

  constructor(handler: InboxHandler, path: string, append: boolean) {
    super();
    const { stream } = this;
    stream.on('error', (error) => {
      // Leaving a loop over the stream early aborts it, which is no failure.
      if (error.name !== 'AbortError' && !(this.isUnwanted && this.writableEnded))
        this.destroy(asHandlerFailure(error));
    });
    stream.on('close', () => this.dropRest());
    this.handled = (async () => {
      await handler({ path, stream, append });
      // One that has returned without waiting may have left the stream piped to somewhere.
      if (stream.listenerCount('data') === 0 && stream.listenerCount('readable') === 0) this.dropRest();
      else if (!this.destroyed) this.watchdog = setInterval(() => this.failIfHeldBack(), ABANDONED_AFTER_MS);
    })();
    this.handled.catch((error: unknown) => this.destroy(asHandlerFailure(error)));
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.onRoom = done;
    this.watchdog?.refresh();
    if (this.isUnwanted || this.stream.push(chunk)) this.resumeWriting();
  }

  override _final(done: () => void): void {
    // A reader that comes late must not take what is left for the whole.
    if (this.isUnwanted) this.stream.destroy(new Error('The handler had returned without reading the upload'));
    else this.stream.push(null);
    this.handled.then(done, ignore);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearInterval(this.watchdog);
    if (!this.writableFinished) this.stream.destroy(error ?? new Error('The upload was broken off'));
    done(error);
  }

  private failIfHeldBack(): void {
    if (this.onRoom)
      this.destroy(new Error('The handler has returned, and nothing reads on. It should await its reader.'));
  }

  private dropRest(): void {
    this.isUnwanted = true;
    this.resumeWriting();
  }

  private resumeWriting(): void {
    const { onRoom } = this;
    this.onRoom = undefined;
    onRoom?.();
  }
}

/** An errno code of the handler's own, such as ENOENT, must not be taken for the inbox's answer to the client. */
function asHandlerFailure(thrown: unknown): Error {
  return thrown instanceof RefusalError ? thrown : new Error(toError(thrown).message, { cause: thrown });
}
