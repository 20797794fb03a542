import { toError } from '../support/errors';
import { unlessMissing, type Sink, type Storage, type WriteMode } from './storage';

/** For a store that can only replace a file, and does so atomically: the new one starts as a copy of the old. */
export async function appendByRewriting(storage: Storage, path: string, mode: WriteMode): Promise<Sink> {
  const old = mode.exclusive ? undefined : await unlessMissing(storage.read(path, 0));
  let sink: Sink | undefined;
  try {
    sink = await storage.write(path, { ...mode, append: false });
    // Copied, since a source may reuse its buffers and a sink may keep them.
    for await (const batch of old?.batches() ?? []) await sink.write([Buffer.concat(batch)]);
    return sink;
  } catch (error) {
    await sink?.abort(toError(error));
    throw error;
  } finally {
    old?.close();
  }
}
