import { createHmac, randomUUID } from 'node:crypto';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Upload, UploadHook } from './upload-hook';
import { UsageError } from './usage-error';

/** `--webhook`. No message holds more of the URL than its origin, because the rest is often a token. */
export function webhook(address: string, secret: string | undefined): UploadHook {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new UsageError('--webhook takes a URL that starts with http:// or https://.');
  }
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    throw new UsageError('In the name and password of --webhook, write % as %25.');
  }
  // Not fetch, which refuses some ports and any URL with a password.
  const request = url.protocol === 'https:' ? httpsRequest : httpRequest;

  const run = (upload: Upload, signal: AbortSignal): Promise<void> =>
    new Promise((resolve, reject) => {
      const body = JSON.stringify({ event: 'upload', id: randomUUID(), time: new Date().toISOString(), ...upload });
      const headers = {
        'Content-Type': 'application/json',
        'User-Agent': 'ftpd',
        ...(secret && { 'X-Ftpd-Signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}` }),
      };
      // A connection for each request: one that was kept could be closed by the receiver just as it is used again.
      const posting = request(url, { method: 'POST', headers, signal, agent: false }, (response) => {
        const { statusCode = 0 } = response;
        response.destroy();
        if (statusCode >= 200 && statusCode < 300) resolve();
        else reject(new Error(`it answered ${statusCode}`));
      });
      // Without a listener, Node ends such a request with no event at all, and not even the signal is heard.
      posting.on('upgrade', ({ statusCode = 0 }, socket) => {
        socket.destroy();
        reject(new Error(`it answered ${statusCode}`));
      });
      posting.on('error', reject).end(body);
    });
  return { name: `The webhook at ${url.origin}`, run };
}
