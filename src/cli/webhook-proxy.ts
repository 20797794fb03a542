import type { OutgoingHttpHeaders } from 'node:http';
import type { RequestOptions } from 'node:https';
import { isIP } from 'node:net';
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';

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
  // With DEBUG set, the agent prints its URL, so that must hold no password. It gets the signal too, because a
  // request that has no socket yet does not hear it.
  const agent = new HttpsProxyAgent(proxy.origin, { headers, signal });
  const openTunnel = agent.connect.bind(agent);
  // TLS starts here, because the agent would check the certificate of an IP address against the name of the proxy.
  agent.connect = async (request, options) => {
    const tunnel = await openTunnel(request, { ...options, secureEndpoint: false });
    // The proxy has refused, and this socket only replays its answer.
    if (!tunnel.writable) return tunnel;
    const host = hostOf(target);
    // Node 24.24 drops a request whose socket has unread bytes, such as a quick receiver's part of the handshake. It
    // cannot see them behind a plain stream.
    const socket = Duplex.from({ readable: tunnel, writable: tunnel });
    return connect({ socket, host, servername: isIP(host) ? '' : host });
  };
  return { agent };
}
