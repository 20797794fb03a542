import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { expectMistakes, ftpd } from './support.mjs';

const LOGIN = 'ann:p%40ss';
const AUTHORIZATION = `Basic ${btoa('ann:p@ss')}`;

async function listen(server) {
  server.on('connection', (socket) => afterTest(() => socket.on('error', () => {}).destroy()));
  afterTest(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

async function receiver(scheme) {
  const paths = [];
  const server = scheme === 'https' ? https.createServer(await certificate()) : http.createServer();
  server.on('request', async (request, response) => {
    paths.push(JSON.parse(await text(request)).path);
    response.end();
  });
  return { paths, port: await listen(server) };
}

/** A forward proxy that takes everything to one port of this machine, whichever host is asked for. */
async function proxyTo(port, { answerTunnel } = {}) {
  const seen = [];
  const note = ({ method, url, headers }) => seen.push([method, url, headers['proxy-authorization']]);
  const server = http.createServer((request, response) => {
    note(request);
    const onward = http.request({ host: '127.0.0.1', port, method: request.method, agent: false });
    request.pipe(onward).on('response', (answer) => answer.pipe(response.writeHead(answer.statusCode)));
  });
  server.on('connect', (request, socket) => {
    note(request);
    socket.on('error', () => {});
    if (answerTunnel) return answerTunnel(socket);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(net.connect(port, '127.0.0.1').on('error', () => {})).pipe(socket);
  });
  return { seen, url: `http://${LOGIN}@127.0.0.1:${await listen(server)}` };
}

async function uploadWith(flags, env) {
  const files = { served: null, 'ca.pem': (await certificate()).cert };
  const server = await ftpd(['served', '--password', 'secret', ...flags], {
    files,
    env: { NODE_EXTRA_CA_CERTS: 'ca.pem', ...env },
  });
  return { server, code: (await (await server.attempt()).upload('STOR a', 'x')).code };
}

describe('--webhook-proxy', () => {
  for (const [url, request] of [
    ['http://localhost:1/hook', ['POST', 'http://localhost:1/hook']],
    ['http://localhost//other/hook?a=1#b', ['POST', 'http://localhost//other/hook?a=1']],
    ['https://localhost:1/hook', ['CONNECT', 'localhost:1']],
    ['https://127.0.0.1:1/hook', ['CONNECT', '127.0.0.1:1']],
  ]) {
    it(`carries a post to ${url}`, async () => {
      const { paths, port } = await receiver(url.split(':')[0]);
      const proxy = await proxyTo(port);
      const { code } = await uploadWith(['--webhook', url, '--webhook-proxy', proxy.url]);
      expect([code, paths, proxy.seen]).to.deep.equal([226, ['/a'], [[...request, AUTHORIZATION]]]);
    });
  }

  it('goes on after a tunnel has ended, cleanly or not', async () => {
    const answers = [(response) => response.end(), ({ socket }) => socket.destroy(), (response) => response.write('…')];
    const server = https.createServer(await certificate(), (_request, response) => answers.shift()(response));
    const proxy = await proxyTo(await listen(server));
    const first = await uploadWith(['--webhook', 'https://localhost:1/', '--webhook-proxy', proxy.url]);
    const client = await first.server.attempt();
    const later = [(await client.upload('STOR b', 'x')).code, (await client.upload('STOR c', 'x')).code];
    expect([first.code, ...later, await client.code('NOOP')]).to.deep.equal([226, 451, 226, 200]);
  });

  it('names an HTTPS proxy in the handshake, and the receiver with its login in the request', async () => {
    const seen = [];
    const proxy = https.createServer(await certificate(), ({ socket, headers }, response) => {
      seen.push(socket.servername, headers.host, headers.authorization, headers['proxy-authorization']);
      response.end();
    });
    const url = `https://localhost:${await listen(proxy)}`;
    const { code } = await uploadWith(['--webhook', `http://${LOGIN}@127.0.0.2:1/`, '--webhook-proxy', url]);
    expect([code, ...seen]).to.deep.equal([226, 'localhost', '127.0.0.2:1', AUTHORIZATION, undefined]);
  });

  for (const scheme of ['http', 'https']) {
    it(`prints no password with DEBUG=*, for a receiver on ${scheme}`, async () => {
      const proxy = await proxyTo((await receiver(scheme)).port);
      const flags = ['--webhook', `${scheme}://localhost:1/`, '--webhook-proxy', proxy.url];
      const { server, code } = await uploadWith(flags, { DEBUG: '*' });
      expect(code).to.equal(226);
      expect(server.stdout + server.stderr)
        .not.to.include(LOGIN)
        .and.not.include(AUTHORIZATION);
    });
  }

  it("checks the receiver's certificate against the receiver's address", async () => {
    const { paths, port } = await receiver('https');
    const proxy = await proxyTo(port);
    const { server, code } = await uploadWith(['--webhook', 'https://127.0.0.2:1/', '--webhook-proxy', proxy.url]);
    expect([code, paths]).to.deep.equal([451, []]);
    await server.prints(/127\.0\.0\.2 is not in the cert's list/);
  });

  for (const status of [407, 204]) {
    it(`fails the upload when the proxy answers ${status}, and keeps its password out of the log`, async () => {
      const proxy = await proxyTo(1, { answerTunnel: (socket) => socket.end(`HTTP/1.1 ${status} No\r\n\r\n`) });
      const { server, code } = await uploadWith(['--webhook', 'https://localhost:1/', '--webhook-proxy', proxy.url]);
      await server.prints(new RegExp(`the proxy answered ${status}`));
      expect([code, /p(%40|@)ss/.test(server.stdout)]).to.deep.equal([451, false]);
    });
  }

  it('hangs up on a silent proxy at the --hook-timeout', async () => {
    let hungUp;
    const proxy = await proxyTo(1, { answerTunnel: (socket) => (hungUp = once(socket.resume(), 'end')) });
    const flags = ['--webhook', 'https://localhost:1/', '--webhook-proxy', proxy.url, '--hook-timeout', '1'];
    const { server, code } = await uploadWith(flags);
    expect(code).to.equal(451);
    await Promise.all([hungUp, server.prints(/longer than the --hook-timeout/)]);
  });

  it('is hidden from --on-upload', async () => {
    const proxy = await proxyTo((await receiver('http')).port);
    const command = `"${process.execPath}" -p "'proxy: ' + process.env.FTPD_WEBHOOK_PROXY"`;
    const flags = ['--webhook', 'http://localhost:1/', '--on-upload', command];
    const { server, code } = await uploadWith(flags, { FTPD_WEBHOOK_PROXY: proxy.url });
    expect([code, (await server.prints(/proxy: (\S+)/))[1]]).to.deep.equal([226, 'undefined']);
  });

  it('is not replaced by HTTP_PROXY', async () => {
    const { paths, port } = await receiver('http');
    const proxy = await proxyTo(port);
    const env = { HTTP_PROXY: proxy.url, http_proxy: proxy.url, ALL_PROXY: proxy.url, NO_PROXY: '', no_proxy: '' };
    await uploadWith(['--webhook', `http://127.0.0.1:${port}/`], env);
    expect([paths, proxy.seen]).to.deep.equal([['/a'], []]);
  });

  it('has its mistakes named', () =>
    expectMistakes([
      ['--webhook-proxy http://localhost:1', '--webhook-proxy needs --webhook.'],
      ['--webhook http://localhost:1 --webhook-proxy localhost:3128', '--webhook-proxy takes a URL that starts with'],
      ['--webhook http://localhost:1 --webhook-proxy http://a:5%x@localhost:1', 'of --webhook-proxy, write % as %25.'],
      ['--webhook http://localhost:1 --webhook-proxy http://localhost:1/x@localhost:1', 'as %2F %5C %3F and %23.'],
      ['--webhook http://localhost:1 --webhook-proxy http://a:b#c@localhost:1', 'as %2F %5C %3F and %23.'],
    ]));
});
