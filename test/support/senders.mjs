// One way to upload over FTP and SFTP, for tests of rules that hold for both. A request gives `OK` or its failure's code.
import { once } from 'node:events';
import { attributes, flags } from '../sftp/support/packets.mjs';
import { withSftp } from '../sftp/support/servers.mjs';
import { serve, until } from './servers.mjs';
import { STORAGES } from './storages.mjs';

export const OK = 'OK';
export const PROTOCOLS = ['FTP', 'SFTP'];

/** Storage that has temporary names and can cut a file short. */
export const LIKE_A_DISK = ['the disk', 'memory'];
/** Storage in which a file changes only at its commit. */
export const ATOMIC = ['a custom fs with atomicWrites', 'an object store'];

/** Leaves out the random part of a name that was stored beside another. */
export const tidy = (name) => name.replace(/-[0-9a-f]{12}(?![0-9a-f])/, '-*');

/** What a client of this protocol gets where FTP gives `code`. */
export const failure = (protocol, code) => (protocol === 'FTP' ? code : code === 550 ? 'NO_SUCH_FILE' : 'FAILURE');

class Sender {
  constructor(client, server) {
    Object.assign(this, { client, server });
  }

  /** `how` may have `append` or `start`. */
  async put(name, data, how) {
    const upload = await this.begin(name, '', how);
    return upload.refusal ?? upload.end(data);
  }

  append(name, data) {
    return this.put(name, data, { append: true });
  }

  /** Sends `data`, and then loses the link. */
  async putBroken(name, data, how) {
    const upload = await this.begin(name, data, how);
    return upload.refusal ?? upload.reset();
  }

  /** Runs `action`, and waits until one more upload has ended. */
  async untilEnded(action) {
    const running = this.server.stats().activeTransfers;
    await action();
    await until(() => this.server.stats().activeTransfers < running);
  }
}

class FtpSender extends Sender {
  /** Resolves once the server has `head`. */
  async begin(name, head, { append, start } = {}) {
    const { client, server } = this;
    const socket = await client.openData();
    if (start) await client.must(`REST ${start}`, 350);
    const { code } = await client.send(`${append ? 'APPE' : 'STOR'} ${name}`);
    if (code !== 150) return (socket.destroy(), { refusal: code });
    if (head) await Promise.all([once(server, 'ftp:progress'), socket.write(head)]);
    const answer = async () => outcome(await client.reply());
    return {
      end: (tail) => (socket.resume().end(tail), answer()),
      reset: () => (socket.resetAndDestroy(), answer()),
      abandon: (tail) => this.untilEnded(() => this.leave().then(() => socket.resume().end(tail))),
    };
  }

  async rename(from, to) {
    const first = await this.client.send(`RNFR ${from}`);
    return outcome(first.code === 350 ? await this.client.send(`RNTO ${to}`) : first);
  }

  remove = (name) => this.client.send(`DELE ${name}`).then(outcome);
  mkdir = (name) => this.client.send(`MKD ${name}`).then(outcome);
  size = (name) => this.client.send(`SIZE ${name}`).then(({ code, text }) => (code === 213 ? text.slice(4) : code));
  backdate = (name) => this.client.send(`MFMT 20010909014640 ${name}`).then(outcome);
  names = () => this.client.list('NLST -a');
  get = (name, start = 0) => this.client.must(`REST ${start}`, 350).then(() => this.client.download(`RETR ${name}`));

  /** Resolves once the server has noticed. */
  async leave() {
    const { raw } = this.client;
    const isOwn = ({ socket }) => socket?.remotePort === raw.localPort && socket.remoteAddress === raw.localAddress;
    const control = this.server.connections().find(isOwn).socket;
    raw.resetAndDestroy();
    await until(() => control.destroyed || control.readableEnded);
  }
}

const outcome = ({ code }) => (code >= 200 && code < 300 ? OK : code);

class SftpSender extends Sender {
  async begin(name, head, { append, start = 0 } = {}) {
    const { client } = this;
    const how = append ? 'WRITE CREAT APPEND' : start ? 'WRITE CREAT' : 'WRITE CREAT TRUNC';
    const { status, handle } = await client.send('OPEN', name, flags(how), attributes());
    if (!handle) return { refusal: status };
    const write = (data, at) => (data ? client.write(handle, start + at, data) : OK);
    await write(head, 0);
    const reset = () => this.untilEnded(() => client.socket.destroy()).then(() => 'GONE');
    return {
      handle,
      end: async (tail) => [await write(tail, head.length), await client.status('CLOSE', handle)].find(isBad) ?? OK,
      reset,
      abandon: reset,
    };
  }

  rename = (from, to) => this.client.replace(from, to);
  remove = (name) => this.client.status('REMOVE', name);
  mkdir = (name) => this.client.status('MKDIR', name, attributes());
  size = (name) => this.client.send('STAT', name).then(({ status, size }) => (status === OK ? `${size}` : status));
  backdate = (name) => this.client.status('SETSTAT', name, attributes({ mtime: 1_000_000_000 }));
  names = () => this.client.names();
  get = (name, start) => this.client.download(name, start);

  async leave() {
    const count = this.server.connections().length;
    this.client.socket.destroy();
    await until(() => this.server.connections().length < count);
  }
}

const isBad = (status) => status !== OK;

/**
 * A server over one of `STORAGES`. `announced` gets `name=bytes` for each `ftp:upload`, and `stored()` gives the same for
 * each file. `account` is merged into the storage's own.
 */
export async function serveUploads(protocol, storage, { files, permissions, account, ...options } = {}) {
  const store = typeof storage === 'string' ? STORAGES[storage](files) : storage;
  const started = await serve({ account: { ...store.account, permissions, ...account }, ...options });
  const served = protocol === 'FTP' ? started : await withSftp(started);
  const { server } = served;
  const announced = [];
  server.on('ftp:progress', () => {});
  server.on('ftp:upload', ({ path }) => announced.push(`${tidy(path.slice(1))}=${store.contents()[path.slice(1)]}`));

  const sender = async (username = 'user', localAddress = '127.0.0.1', over = protocol) =>
    over === 'FTP'
      ? new FtpSender(await (await served.connect({ localAddress })).login(username), server)
      : new SftpSender(await served.sftp({ username, localAddress }), server);
  const stored = () =>
    Object.entries(store.contents())
      .map(([name, data]) => `${tidy(name)}=${data}`)
      .sort();
  return { ...served, ...store, sender, announced, stored };
}
