import { Readable } from 'node:stream';
import type { FtpReadStream } from '../../../api/file-system';
import { StorageError, type Source } from '../../../storage/storage';
import { gather } from '../../../support/batches';
import { ignore } from '../../../support/errors';

const MOST_BYTES_READ_AHEAD = 256 * 1024;

/** An async `read` may give a stream whose last event has come and gone. */
function requireAlive(stream: unknown): void {
  if (!(stream instanceof Readable) || !(stream.errored || stream.destroyed || stream.readableEnded)) return;
  stream.on('error', ignore);
  throw StorageError.from(stream.errored ?? new Error('The read stream closed before it was read'));
}

/** A download from a program's stream. It listens from the start, since the stream may not wait for the client. */
export function sourceOf(stream: FtpReadStream): Source {
  requireAlive(stream);
  const rest = gather(stream, MOST_BYTES_READ_AHEAD);
  const first = rest.next();
  first.catch(ignore);
  return {
    async *batches() {
      try {
        const start = await first;
        if (!start.done) yield start.value;
        yield* rest;
      } catch (error) {
        throw StorageError.from(error);
      }
    },
    close() {
      try {
        stream.destroy?.();
      } catch {
        // There is nothing more to try.
      }
    },
  };
}
