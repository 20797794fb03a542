import { Readable } from 'node:stream';
import type { FtpReadStream } from '../../../api/file-system';
import { StorageError, type Source } from '../../../storage/storage';
import { ignore } from '../../../support/errors';
import { Gatherer } from '../../../support/gatherer';

const MOST_BYTES_READ_AHEAD = 256 * 1024;

/** Throws if the stream has already ended or failed, as it may have by the time an async `read` returns it. */
function requireAlive(stream: unknown): void {
  if (!(stream instanceof Readable) || !(stream.errored || stream.destroyed || stream.readableEnded)) return;
  stream.on('error', ignore);
  throw StorageError.from(stream.errored ?? new Error('The read stream closed before it was read'));
}

/** A download from a program's stream. It listens from the start, since the stream may not wait for the client. */
export function sourceOf(stream: FtpReadStream): Source {
  requireAlive(stream);
  const gatherer = new Gatherer(stream, MOST_BYTES_READ_AHEAD, (error) => {
    if (error) throw StorageError.from(error);
  });
  return {
    batches: () => gatherer,
    close() {
      try {
        stream.destroy?.();
      } catch {
        // There is nothing more to try.
      }
    },
  };
}
