import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { afterTest } from '../../support/clean-up.mjs';

// Thousands of requests on a connection each would use up the machine's ports.
const agent = new http.Agent({ keepAlive: true, timeout: 2000 });

/** Sends a request, as the gateway has read it, to an emulator. */
export async function forward(port, { method, url, headers, body }) {
  const sent = { ...headers };
  delete sent.expect;
  const request = http.request({ host: '127.0.0.1', port, method, path: url, headers: sent, agent });
  // An emulator that refuses a request may hang up before it has read the body.
  const [response] = await once(request.on('error', () => {}).end(body), 'response');
  const received = { ...response.headers };
  for (const name of ['connection', 'keep-alive', 'transfer-encoding']) delete received[name];
  return { status: response.statusCode, headers: received, body: await buffer(response) };
}

export function xmlReply(status, xml, headers) {
  return { status, headers: { 'content-type': 'application/xml', ...headers }, body: Buffer.from(xml) };
}

/** The SDKs of S3 and Azure both understand this. */
export function errorReply(status, code) {
  const xml = `<Error><Code>${code}</Code><Message>${code}</Message></Error>`;
  return xmlReply(status, xml, { 'x-ms-error-code': code });
}

/** S3 can report a failure under the status 200. With the newline, its SDK does not notice. */
export const FALSE_SUCCESS = xmlReply(200, '<Error><Code>InternalError</Code><Message>Try again</Message></Error>\n');

/** Stands between an SDK and an emulator, to record requests and to delay, fail or alter them. */
export class Gateway {
  requests = [];
  #rules = [];

  /** `classify` gives a request its `kind`, and `upstream` answers it. */
  static async start(classify, upstream) {
    const gateway = new Gateway();
    const server = http.createServer((incoming, outgoing) => {
      gateway.#serve(incoming, outgoing, classify, upstream).catch(() => outgoing.destroy());
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    afterTest(() => server.close().closeAllConnections());
    return Object.assign(gateway, { server, url: `http://127.0.0.1:${server.address().port}` });
  }

  /** `handle(request, pass)` answers requests of this kind, or of any for `*`. Returns a function that ends that. */
  intercept(kind, handle) {
    const rule = { kind, handle };
    this.#rules.unshift(rule);
    return () => (this.#rules = this.#rules.filter((other) => other !== rule));
  }

  /** Keeps requests of this kind waiting until `release()`. `arrived` resolves when `count` of them are. */
  hold(kind, count = 1) {
    let release, arrive;
    const released = new Promise((resolve) => (release = resolve));
    const arrived = new Promise((resolve) => (arrive = resolve));
    this.intercept(kind, async (_request, pass) => {
      if (--count === 0) arrive();
      await released;
      return pass();
    });
    afterTest(release);
    return { arrived, release };
  }

  /** Carries out the next request of this kind, and then hangs up without an answer. */
  loseAnswer(kind) {
    const end = this.intercept(kind, async (_request, pass) => {
      end();
      await pass();
      throw new Error('lost');
    });
  }

  sent(kind) {
    return this.requests.filter((request) => request.kind === kind);
  }

  kinds() {
    return this.requests.map(({ kind }) => kind);
  }

  async #serve(incoming, outgoing, classify, upstream) {
    const { method, url, headers } = incoming;
    const [path, search] = url.split('?');
    const request = { method, url, headers, path, query: new URLSearchParams(search), body: await buffer(incoming) };
    request.kind = classify(request);
    request.closed = new Promise((resolve) => outgoing.once('close', resolve));
    this.requests.push(request);
    const rule = this.#rules.find(({ kind }) => kind === request.kind || kind === '*');
    const reply = await (rule ? rule.handle(request, () => upstream(request)) : upstream(request));
    request.status = reply.status;
    outgoing.writeHead(reply.status, reply.headers);
    if (!reply.ending) outgoing.end(reply.body);
    else outgoing.write(reply.body, () => reply.ending === 'cut' && outgoing.destroy());
  }
}
