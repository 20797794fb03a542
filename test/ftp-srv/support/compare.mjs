// Runs one program and one script on both packages, and compares all that can be seen of them.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../../support/clean-up.mjs';
import { RawClient, readAll } from '../../support/raw-client.mjs';
import { scratchFolder } from '../../support/servers.mjs';

const require = createRequire(import.meta.url);
const theirs = require('ftp-srv');
const ours = require('../../../ftp-srv');

const FILES = { 'a.txt': 'hello world', 'dir/b.txt': 'bee', 'dir/c d.txt': 'sea', empty: null };
const FILE_TIME = new Date('2020-01-02T03:04:05.678Z');
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGQUIT'];
const silent = { child: () => silent, trace() {}, debug() {}, info() {}, warn() {}, error() {} };

/** Keeps a large file out of the report of a difference. */
const brief = (text) => (text?.length > 2000 ? createHash('sha256').update(text).digest('hex') : text);

/** One run of a program on one package. `seen` is what the program saw, and `heard` what its clients did. */
class Run {
  seen = [];
  heard = [];
  root = scratchFolder(FILES);

  constructor(library) {
    this.library = library;
    for (const name of fs.readdirSync(this.root, { recursive: true })) {
      fs.utimesSync(path.join(this.root, name), FILE_TIME, FILE_TIME);
    }
  }

  note = (...values) => void this.seen.push(values.map((value) => this.#portable(value)));

  #portable(value) {
    // On the engine's own disk, RETR of a folder fails with the system's error and not with a FileSystemError.
    if (value?.message === 'Cannot read a directory') return 'error EISDIR';
    if (value instanceof Error) return `error ${value.code ?? value.message}`;
    return typeof value === 'string' ? value.replaceAll(this.root, '<root>') : value;
  }

  /** Notes each call that the server makes, but not those that the object makes of itself. */
  spy = (fileSystem) =>
    new Proxy(fileSystem, {
      get: (target, name) => {
        const member = target[name];
        if (typeof member !== 'function') return member;
        return (...args) => {
          this.note(`fs.${name}`, ...args);
          return member.apply(target, args);
        };
      },
    });

  create(options) {
    const before = SIGNALS.map((signal) => process.listeners(signal));
    const server = new this.library({ url: 'ftp://127.0.0.1:0', pasv_url: '127.0.0.1', log: silent, ...options });
    // The real one would exit this process with 0 on Ctrl-C.
    SIGNALS.forEach((signal, index) => {
      for (const added of process.listeners(signal)) if (!before[index].includes(added)) process.off(signal, added);
    });
    afterTest(() => server.close());
    return server;
  }

  /** `onLogin` gives what to resolve with. Without it there is no listener. */
  async serve(options, onLogin) {
    this.server = this.create({ pasv_min: 0, pasv_max: 0, ...options });
    this.server.on('connect', ({ connection }) => {
      for (const event of ['STOR', 'RETR', 'RNTO']) connection.on(event, (...args) => this.note(event, ...args));
    });
    if (onLogin) this.server.on('login', (login, resolve) => resolve(onLogin(login.connection)));
    await this.server.listen();
    return this.server;
  }

  async connect(options) {
    const client = await RawClient.connect(this.server.server.address().port, options);
    this.heard.push(['greeting', client.greeting.code]);
    return client;
  }

  /**
   * A step is a command. `STOR name < text` uploads the text. After a leading `=` the reply's text is compared too,
   * and after `~` the paths that it quotes.
   */
  async play(client, ...steps) {
    for (const step of steps) {
      const [, mark, line, content] = /^([=~]?)(.*?)(?: < (.*))?$/s.exec(step);
      const isDownload = /^(RETR|LIST|NLST)\b/.test(line);
      const reply = await (content !== undefined || isDownload ? transfer(client, line, content) : client.send(line));
      const text = { '=': reply.text, '~': reply.text.match(/".*"/)?.[0] }[mark];
      this.heard.push([line, reply.code, this.#portable(text), reply.code === 226 ? brief(reply.data) : undefined]);
    }
    return client;
  }

  async session(...steps) {
    return this.play(await this.connect(), 'USER user', 'PASS secret', ...steps);
  }

  /** Waits for the server to hang up. */
  async lastWords(client) {
    this.heard.push(['until closed', ...(await client.remainingCodes())]);
  }

  get result() {
    const disk = fs.readdirSync(this.root, { recursive: true }).sort();
    const describe = (name) => {
      const stats = fs.statSync(path.join(this.root, name));
      return [name, stats.mode, stats.isFile() && brief(fs.readFileSync(path.join(this.root, name), 'latin1'))];
    };
    return { heard: this.heard, seen: this.seen, disk: disk.map(describe) };
  }
}

async function transfer(client, line, content) {
  const socket = await client.openData();
  const received = readAll(socket);
  const first = await client.send(line);
  if (first.code !== 150) socket.destroy();
  else if (content !== undefined) socket.end(content);
  const last = first.code === 150 ? await client.reply() : first;
  return { ...last, data: (await received).toString() };
}

async function resultOn(library, program) {
  const run = new Run(library);
  await program(run, library);
  return run.result;
}

/** Declares a test that `program(run, library)` goes the same way on both. */
export function same(title, program) {
  it(title, async () => {
    const expected = await resultOn(theirs, program);
    expect(expected.heard.length + expected.seen.length, 'observations').to.be.above(0);
    expect(await resultOn(ours, program)).to.deep.equal(expected);
  });
}
