import type { FtpServerOptions } from '../index';
import { A_WEEK_IN_SECONDS, type Flags } from './flags';
import type { Output } from './output';
import type { Store } from './store';
import { turns } from './turns';
import { commandHook } from './upload-command';
import type { Upload, UploadHook } from './upload-hook';
import { plainReason } from './usage-error';
import { webhook } from './webhook';

/** Runs the command and then the webhook. The first that fails, fails the upload. */
export function createAfterUpload(flags: Flags, store: Store, output: Output): FtpServerOptions['afterUpload'] {
  const command = flags.text('on-upload');
  const url = flags.text('webhook');
  flags.requireFor('webhook-secret', '--webhook', url);
  flags.requireFor('webhook-proxy', '--webhook', url);
  const seconds = flags.number('hook-timeout', 1, A_WEEK_IN_SECONDS) ?? 60;
  const takeTurn = turns(flags.number('hook-concurrency', 1, 10_000) ?? 8);

  const hooks: UploadHook[] = [];
  if (command) hooks.push(commandHook(command, (text) => output.log('info', text, { event: 'hook-output' })));
  if (url) hooks.push(webhook(url, flags.text('webhook-secret'), flags.text('webhook-proxy')));
  if (hooks.length === 0) return undefined;

  return (event) => {
    const { connection, path, bytes, confirmed } = event;
    const { username, remoteAddress: address, protocol } = connection;
    const upload = { file: store.locate(event), path, username, address, protocol, bytes, confirmed };
    return takeTurn(async () => {
      for (const hook of hooks) await runWithin(seconds, hook, upload);
    });
  };
}

async function runWithin(seconds: number, hook: UploadHook, upload: Upload): Promise<void> {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), seconds * 1000);
  try {
    await hook.run(upload, timeout.signal);
  } catch (cause) {
    let reason = cause instanceof Error && !('errno' in cause) && cause.message ? cause.message : plainReason(cause);
    if (timeout.signal.aborted) reason = `it took longer than the --hook-timeout of ${seconds} s`;
    throw new Error(`${hook.name} failed: ${reason}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}
