import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { afterTest } from './clean-up.mjs';

/** A socket that is destroyed when the test ends, and whose errors only those who listen hear of. */
export async function dial(port, { host = '127.0.0.1', ...options } = {}) {
  const socket = net.connect({ port, host, noDelay: true, ...options });
  afterTest(() => socket.destroy());
  socket.on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

export function closed(socket) {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', resolve).resume()));
}

/** Everything that arrives until the socket closes, cleanly or not. */
export async function readAll(socket) {
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk));
  await closed(socket);
  return Buffer.concat(chunks);
}

/** An FTP client that sends exactly what it is told to, and reads one reply at a time. */
export class RawClient {
  replies = [];
  encoding = 'utf8';
  protectsData = false;
  #unread = Buffer.alloc(0);
  #lines = [];
  #wake = () => {};

  /** Resolves once the greeting, kept in `greeting`, has arrived. */
  static async connect(port, { implicitTls, ...options } = {}) {
    const client = new RawClient(await dial(port, options), options);
    if (implicitTls) await client.startTls(implicitTls);
    client.greeting = await client.reply();
    return client;
  }

  constructor(socket, dialOptions = {}) {
    this.raw = socket;
    this.dialOptions = dialOptions;
    this.#listen(socket);
  }

  #listen(socket) {
    this.socket = socket;
    socket.on('close', () => this.#wake());
    socket.on('data', (chunk) => {
      this.#unread = Buffer.concat([this.#unread, chunk]);
      for (let end; (end = this.#unread.indexOf('\r\n')) >= 0; this.#unread = this.#unread.subarray(end + 2)) {
        const line = this.#unread.toString(this.encoding, 0, end);
        this.#lines.push(line);
        if (!line.startsWith(`${this.#lines[0].slice(0, 3)} `)) continue;
        this.replies.push({ code: Number(line.slice(0, 3)), text: this.#lines.join('\n'), lines: this.#lines });
        this.#lines = [];
      }
      this.#wake();
    });
  }

  /** The next reply, or code 0 if the connection closes first. */
  async reply() {
    while (this.replies.length === 0 && !this.socket.closed) await new Promise((resolve) => (this.#wake = resolve));
    return this.replies.shift() ?? { code: 0, text: 'closed', lines: [] };
  }

  async remainingCodes() {
    await closed(this.socket);
    return this.replies.splice(0).map(({ code }) => code);
  }

  write(line) {
    this.socket.write(Buffer.concat([Buffer.from(line), Buffer.from('\r\n')]));
  }

  send(line) {
    this.write(line);
    return this.reply();
  }

  async code(line) {
    return (await this.send(line)).code;
  }

  async codes(...lines) {
    const codes = [];
    for (const line of lines) codes.push(await this.code(line));
    return codes;
  }

  async must(line, code) {
    const reply = await this.send(line);
    if (reply.code !== code) throw new Error(`${line}: wanted ${code}, got ${reply.text}`);
    return reply;
  }

  async login(username = 'user', password = 'secret') {
    await this.must(`USER ${username}`, 331);
    await this.must(`PASS ${password}`, 230);
    return this;
  }

  async authTls(options) {
    await this.must('AUTH TLS', 234);
    return this.startTls(options);
  }

  async startTls(options) {
    this.tlsOptions = { rejectUnauthorized: false, ...options };
    const socket = tls.connect({ socket: this.raw, ...this.tlsOptions }).on('error', () => {});
    socket.on('session', (session) => (this.session = session));
    this.#listen(socket);
    await once(socket, 'secureConnect');
    this.protectsData = true;
    return this;
  }

  async passivePort() {
    return Number(/\|(\d+)\|/.exec((await this.must('EPSV', 229)).text)[1]);
  }

  /** The TCP socket is in `raw`. */
  async dialData(port, options) {
    return this.protect(await dial(port, { ...this.dialOptions, ...options }));
  }

  protect(raw, options) {
    if (!this.protectsData) return Object.assign(raw, { raw });
    const socket = tls.connect({ socket: raw, session: this.session, ...this.tlsOptions, ...options });
    return Object.assign(socket, { raw }).on('error', () => {});
  }

  async openData(options) {
    return this.dialData(await this.passivePort(), options);
  }

  /** Sends EPRT. `connection` resolves when the server dials. */
  async listenForData(host = '127.0.0.1') {
    const listener = net.createServer().listen(0, host);
    afterTest(() => listener.close());
    await once(listener, 'listening');
    const connection = once(listener, 'connection').then(([socket]) => {
      afterTest(() => socket.destroy());
      return this.protect(socket.on('error', () => {}));
    });
    const { port } = listener.address();
    await this.must(`EPRT |${net.isIP(host) === 6 ? 2 : 1}|${host}|${port}|`, 200);
    return { connection, port, listener };
  }

  /** Runs a command that sends data. Resolves to its final reply, with the `data`. */
  async download(line) {
    const socket = await this.openData();
    const received = readAll(socket);
    const first = await this.send(line);
    if (first.code !== 150) socket.destroy();
    const data = await received;
    return { ...(first.code === 150 ? await this.reply() : first), data };
  }

  async list(line) {
    const { code, text, data } = await this.download(line);
    if (code !== 226) throw new Error(`${line}: ${text}`);
    return data.toString(this.encoding).split('\r\n').slice(0, -1);
  }

  /** Runs a command that takes data. Resolves to its final reply. */
  async upload(line, data) {
    const socket = await this.openData();
    const first = await this.send(line);
    if (first.code !== 150) {
      socket.destroy();
      return first;
    }
    socket.resume().end(data);
    return { ...(await this.reply()), first };
  }

  /** Starts a transfer and leaves it open. */
  async begin(line) {
    const socket = await this.openData();
    await this.must(line, 150);
    if (this.protectsData && socket.secureConnecting) await once(socket, 'secureConnect');
    return socket;
  }
}
