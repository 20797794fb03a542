import { once } from 'node:events';
import net from 'node:net';
import { expect } from 'chai';
import ssh2 from 'ssh2';
import { afterTest } from '../../support/clean-up.mjs';
import { attributes, decodeReply, flags, packet } from './packets.mjs';

export const REPLACE = 'WRITE CREAT TRUNC';
const PIECE = 32 * 1024;

/** Resolves to a logged-in client of ssh2, with its `socket` and a promise, `closed`. */
export async function connectSsh(port, { preamble, localAddress, ...options } = {}) {
  const socket = net.connect({ port, host: '127.0.0.1', localAddress, noDelay: true });
  afterTest(() => socket.destroy());
  const closed = new Promise((resolve) => socket.once('close', resolve));
  await once(socket, 'connect');
  if (preamble) socket.write(preamble);
  const ssh = Object.assign(new ssh2.Client(), { socket, closed });
  const password = options.privateKey || options.authHandler ? undefined : 'secret';
  await new Promise((resolve, reject) => {
    ssh.on('ready', resolve).on('error', reject);
    closed.then(() => reject(new Error('The server hung up')));
    ssh.connect({ sock: socket, username: 'user', password, ...options });
  });
  return ssh;
}

/** Calls a method of ssh2's client that takes a callback. */
export function call(ssh, method, ...args) {
  return new Promise((resolve, reject) =>
    ssh[method](...args, (error, value) => (error ? reject(error) : resolve(value))),
  );
}

/** Sends whatever it is told to, in any order. Once the connection has gone, every request gets the status `GONE`. */
export class RawSftp {
  #nextId = 100;
  #waiting = new Map();
  #input = Buffer.alloc(0);
  #isGone = false;

  constructor(ssh, channel) {
    Object.assign(this, { ssh, channel, socket: ssh.socket, closed: ssh.closed });
    channel.on('data', (chunk) => this.#receive(chunk));
    ssh.closed.then(() => {
      this.#isGone = true;
      for (const resolve of this.#waiting.values()) resolve({ status: 'GONE' });
    });
  }

  static async over(ssh, version = 3) {
    const client = new RawSftp(ssh, await call(ssh, 'subsys', 'sftp'));
    client.greeting = await client.sendBytes(3, packet('INIT', version));
    return client;
  }

  sendBytes(id, bytes) {
    if (this.#isGone) return Promise.resolve({ status: 'GONE' });
    this.channel.write(bytes);
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  send(type, ...fields) {
    const id = this.#nextId++;
    return this.sendBytes(id, packet(type, id, ...fields));
  }

  async status(type, ...fields) {
    return (await this.send(type, ...fields)).status;
  }

  async must(type, ...fields) {
    const reply = await this.send(type, ...fields);
    expect(reply.status, `${type}: ${reply.message}`).to.equal('OK');
    return reply;
  }

  async open(path, how = 'READ', attrs = {}) {
    return (await this.must('OPEN', path, flags(how), attributes(attrs))).handle;
  }

  write(handle, offset, data) {
    return this.status('WRITE', handle, BigInt(offset), data);
  }

  read(handle, offset, length) {
    return this.send('READ', handle, BigInt(offset), length);
  }

  /** Sends all writes and the CLOSE at once. Gives the first status that is not `OK`, or `OK`. */
  async upload(path, data, how = REPLACE, start = 0) {
    const { status, handle } = await this.send('OPEN', path, flags(how), attributes());
    if (!handle) return status;
    const statuses = await Promise.all([...this.writeAll(handle, data, start), this.status('CLOSE', handle)]);
    return statuses.find((one) => one !== 'OK') ?? 'OK';
  }

  /** Sends each step, a write as `[offset, data]` or attributes, one by one. Closes the file, and gives every status. */
  async play(path, how, steps) {
    const { status, handle } = await this.send('OPEN', path, flags(how), attributes());
    if (!handle) return [status];
    const statuses = [];
    for (const step of steps) {
      statuses.push(
        await (Array.isArray(step) ? this.write(handle, ...step) : this.status('FSETSTAT', handle, attributes(step))),
      );
    }
    return [...statuses, await this.status('CLOSE', handle)];
  }

  writeAll(handle, data, start = 0) {
    const bytes = Buffer.from(data);
    return Array.from({ length: Math.ceil(bytes.length / PIECE) }, (_, index) =>
      this.write(handle, start + index * PIECE, bytes.subarray(index * PIECE, (index + 1) * PIECE)),
    );
  }

  async download(path, start = 0) {
    const { status, handle } = await this.send('OPEN', path, flags('READ'), attributes());
    if (!handle) return { status };
    const parts = [];
    let reply;
    for (let offset = start; (reply = await this.read(handle, offset, 4 * PIECE)).data; offset += reply.data.length) {
      parts.push(reply.data);
    }
    const closing = await this.status('CLOSE', handle);
    return { status: reply.status === 'EOF' ? closing : reply.status, data: Buffer.concat(parts) };
  }

  async text(path, start) {
    const { status, data } = await this.download(path, start);
    expect(status, path).to.equal('OK');
    return String(data);
  }

  async list(path = '.') {
    const { status, handle } = await this.send('OPENDIR', path);
    if (!handle) return { status };
    const entries = [];
    let reply;
    while ((reply = await this.send('READDIR', handle)).names) entries.push(...reply.names);
    await this.must('CLOSE', handle);
    return { status: reply.status === 'EOF' ? 'OK' : reply.status, entries };
  }

  async names(path) {
    const { status, entries } = await this.list(path);
    expect(status, path).to.equal('OK');
    return entries.map(({ name }) => name).sort();
  }

  replace(from, to) {
    return this.status('EXTENDED', 'posix-rename@openssh.com', from, to);
  }

  #receive(chunk) {
    this.#input = Buffer.concat([this.#input, chunk]);
    while (this.#input.length >= 4 && this.#input.length >= 4 + this.#input.readUInt32BE()) {
      const end = 4 + this.#input.readUInt32BE();
      const reply = decodeReply(this.#input.subarray(4, end));
      this.#input = this.#input.subarray(end);
      this.#waiting.get(reply.id)?.(reply);
      this.#waiting.delete(reply.id);
    }
  }
}
