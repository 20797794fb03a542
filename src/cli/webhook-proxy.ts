import type { OutgoingHttpHeaders } from 'node:http';
import type { RequestOptions } from 'node:https';
import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';

export type Route = Omit<RequestOptions, 'headers'> & { headers?: OutgoingHttpHeaders };

const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

/** The options that send one request through `--webhook-proxy`. */
export async function throughProxy(proxy: URL, target: URL, signal: AbortSignal): Promise<Route> {
  const login = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString('base64');
  const headers = proxy.username || proxy.password ? { 'Proxy-Authorization': `Basic ${login}` } : {};
  // Most proxies open tunnels only to port 443, so a plain request goes to the proxy itself, with the whole URL.
  if (target.protocol === 'http:') {
    const hostname = hostOf(proxy);
    return {
      agent: false,
      protocol: proxy.protocol,
      hostname,
      port: proxy.port,
      // Node would take this name from the Host header.
      servername: isIP(hostname) ? '' : hostname,
      path: target.origin + target.pathname + target.search,
      headers: { ...headers, Host: target.host },
    };
  }
  const { HttpsProxyAgent } = await import('https-proxy-agent');
  return {
    // With DEBUG set, the agent prints its URL, so that must hold no password. It gets the signal too, because a
    // request that has no socket yet does not hear it.
    agent: new HttpsProxyAgent(proxy.origin, { headers, signal }),
    // If the target is an IP address, the agent would check its certificate against the name of the proxy.
    checkServerIdentity: (_name, certificate) => checkServerIdentity(hostOf(target), certificate),
  };
}
