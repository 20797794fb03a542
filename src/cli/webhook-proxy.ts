import type { RequestOptions } from 'node:https';
import { checkServerIdentity } from 'node:tls';

/** The options that send one request through `--webhook-proxy`. */
export async function throughProxy(proxy: URL, target: URL, signal: AbortSignal): Promise<RequestOptions> {
  // The agents get the signal too, because a request that has no socket yet does not hear it.
  if (target.protocol === 'http:') {
    // Most proxies open tunnels only to port 443.
    const { HttpProxyAgent } = await import('http-proxy-agent');
    return { agent: new HttpProxyAgent(proxy, { signal }) };
  }
  const { HttpsProxyAgent } = await import('https-proxy-agent');
  const host = target.hostname.replace(/^\[|\]$/g, '');
  return {
    agent: new HttpsProxyAgent(proxy, { signal }),
    // If the target is an IP address, the agent would check its certificate against the name of the proxy.
    checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
  };
}
