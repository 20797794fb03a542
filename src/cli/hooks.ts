import { mkdir, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { RefusalError, type FtpServerOptions, type QueuedUpload, type UploadEvent } from '../index';
import { Limiter } from '../support/limiter';
import { A_WEEK_IN_SECONDS, type Flags } from './flags';
import type { Output } from './output';
import type { Store } from './store';
import { commandHook } from './upload-command';
import { Rejection, type Queued, type Upload, type UploadHook } from './upload-hook';
import { plainReason } from './usage-error';
import { webhook } from './webhook';

const TEN_YEARS_IN_SECONDS = 10 * 365 * 24 * 3600;

interface Hooks {
  command?: UploadHook;
  post?: UploadHook;
  seconds: number;
}

/** Runs the command and then the webhook: from the queue if there is one, and otherwise while the client waits. */
export function createHookOptions(
  flags: Flags,
  store: Store,
  output: Output,
): Pick<FtpServerOptions, 'afterUpload' | 'uploadQueue'> {
  const [line, url, folder] = [flags.text('on-upload'), flags.text('webhook'), flags.text('queue')];
  flags.requireFor('webhook-secret', '--webhook', url);
  flags.requireFor('webhook-proxy', '--webhook', url);
  flags.requireFor('queue', '--on-upload or --webhook', line ?? url);
  flags.requireFor('remove-after', '--queue', folder);
  flags.requireFor('remove-after', 'a folder on the disk, not --storage', store.isDisk);
  const concurrency = flags.number('hook-concurrency', 1, 10_000) ?? 8;
  const hooks: Hooks = {
    seconds: flags.number('hook-timeout', 1, A_WEEK_IN_SECONDS) ?? 60,
    command: line
      ? commandHook(line, (text, { connection, path }) =>
          output.log('info', text, { event: 'hook-output', connection, path }),
        )
      : undefined,
    post: url ? webhook(url, flags.text('webhook-secret'), flags.text('webhook-proxy')) : undefined,
  };
  if (folder) {
    const removeAfter = (flags.number('remove-after', 0, TEN_YEARS_IN_SECONDS) ?? Infinity) * 1000;
    return { uploadQueue: { folder, concurrency, removeAfter, handler: (entry) => attempt(hooks, folder, entry) } };
  }
  if (!line && !url) return {};
  const limiter = new Limiter(concurrency);
  return { afterUpload: (event) => limiter.run(() => runOnce(hooks, store, event)) };
}

/** The first hook that fails, fails the upload. */
async function runOnce({ command, post, seconds }: Hooks, store: Store, event: UploadEvent): Promise<void> {
  const { connection, path, bytes, confirmed } = event;
  const { username, remoteAddress: address, protocol } = connection;
  const upload = {
    file: store.locate(event),
    path,
    username,
    address,
    protocol,
    bytes,
    confirmed,
    connection: connection.id,
  };
  for (const hook of [command, post]) if (hook) await within(seconds, undefined, (run) => run(hook, upload));
}

async function attempt({ command, post, seconds }: Hooks, folder: string, entry: QueuedUpload): Promise<void> {
  const { id, path, username, remoteAddress: address, protocol, bytes, confirmed } = entry;
  const upload = { file: entry.url ?? entry.storagePath, path, username, address, protocol, bytes, confirmed };
  const queued = { id, ownFile: entry.file };
  // An empty file notes that the command has succeeded, so that a webhook's outage does not repeat it, even after a restart.
  const note = command && post && resolve(folder, 'command-done', id);
  try {
    await within(seconds, entry.signal, async (run) => {
      if (command && !(note && (await stat(note).catch(() => false)))) {
        await run(command, upload, queued);
        if (note) await mkdir(dirname(note), { recursive: true, mode: 0o700 }).then(() => writeFile(note, ''));
      }
      if (post) await run(post, upload, queued);
    });
  } catch (error) {
    throw error instanceof Error && error.cause instanceof Rejection
      ? new RefusalError('denied', error.message)
      : error;
  }
  if (note) await rm(note, { force: true });
}

type Run = (hook: UploadHook, upload: Upload, queued?: Queued) => Promise<void>;

/** The hooks that `work` runs share one time limit. */
async function within(
  seconds: number,
  queueSignal: AbortSignal | undefined,
  work: (run: Run) => Promise<void>,
): Promise<void> {
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(`it took longer than the --hook-timeout of ${seconds} s`), seconds * 1000);
  queueSignal?.addEventListener('abort', () => {
    // The queue's own 10 minutes must not cut a longer --hook-timeout short.
    if ((queueSignal.reason as Error).name !== 'TimeoutError') limit.abort('the server is stopping');
  });
  const run: Run = async (hook, upload, queued) => {
    try {
      limit.signal.throwIfAborted();
      await hook.run(upload, limit.signal, queued);
    } catch (cause) {
      let reason = cause instanceof Error && !('errno' in cause) && cause.message ? cause.message : plainReason(cause);
      if (limit.signal.aborted) reason = String(limit.signal.reason);
      throw new Error(`${hook.name} failed: ${reason}`, { cause });
    }
  };
  await work(run).finally(() => clearTimeout(timer));
}
