import { createHmac, randomUUID } from 'node:crypto';
import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { Rejection, type UploadHook } from './upload-hook';
import { UsageError } from './usage-error';
import { throughProxy, type Route } from './webhook-proxy';

const UNPROCESSABLE = 422;

/** `--webhook`. No message holds more of a URL than its origin, because the rest is often a token or a password. */
export function webhook(address: string, secret: string | undefined, proxyAddress: string | undefined): UploadHook {
  const url = parseUrl('--webhook', address);
  const proxy = proxyAddress === undefined ? undefined : parseProxyUrl(proxyAddress);

  const run: UploadHook['run'] = async (upload, signal, queued) => {
    // A connection for each request: one that was kept could be closed by the receiver just as it is used again.
    const route: Route = proxy ? await throughProxy(proxy, url, signal) : { agent: false };
    // Not fetch, which refuses some ports and any URL with a password.
    const request = (route.protocol ?? url.protocol) === 'https:' ? httpsRequest : httpRequest;
    return new Promise((resolve, reject) => {
      const id = queued?.id ?? randomUUID();
      const body = JSON.stringify({
        event: 'upload',
        id,
        time: new Date().toISOString(),
        ...upload,
        connection: undefined,
      });
      const headers = {
        ...route.headers,
        'Content-Type': 'application/json',
        'User-Agent': 'ftpd',
        ...(secret && { 'X-Ftpd-Signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}` }),
      };
      const posting = request(url, { ...route, method: 'POST', headers, signal }, (response) => {
        const { statusCode = 0 } = response;
        response.destroy();
        if (statusCode >= 200 && statusCode < 300) resolve();
        else reject(new (statusCode === UNPROCESSABLE ? Rejection : Error)(`it answered ${statusCode}`));
      });
      // Without a listener, Node ends such a request with no event at all, and not even the signal is heard.
      posting.on('upgrade', ({ statusCode = 0 }, socket) => {
        socket.destroy();
        reject(new Error(`it answered ${statusCode}`));
      });
      // The agent passes a refused tunnel on as if it were the receiver's answer.
      posting.on('proxyConnect', ({ statusCode }: { statusCode: number }) => {
        if (statusCode !== 200) reject(new Error(`the proxy answered ${statusCode}`));
      });
      posting.on('error', reject).end(body);
    });
  };
  return { name: `The webhook at ${url.origin}${proxy ? `, through the proxy ${proxy.origin},` : ''}`, run };
}

function parseProxyUrl(address: string): URL {
  // Such a character ends the host early, and the start of the password would be dialled and logged as a port.
  if (/^\s*https?:\/\/.*[/\\?#].*@/i.test(address)) {
    throw new UsageError('In the name and password of --webhook-proxy, write / \\ ? and # as %2F %5C %3F and %23.');
  }
  return parseUrl('--webhook-proxy', address);
}

function parseUrl(flag: string, address: string): URL {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    throw new UsageError(`${flag} takes a URL that starts with http:// or https://.`);
  }
  try {
    decodeURIComponent(`${url.username}:${url.password}`);
  } catch {
    throw new UsageError(`In the name and password of ${flag}, write % as %25.`);
  }
  return url;
}
