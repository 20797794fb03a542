// Sends the same seeded sequences of requests to this server and to OpenSSH's sftp-server, and compares the replies and
// the files. Each difference that is meant has a name here, and a row under "Differences from OpenSSH" in docs/sftp.md.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { Duplex } from 'node:stream';
import { expect } from 'chai';
import fc from 'fast-check';
import { createMemoryFileSystem } from '../../dist/adapters/memory.js';
import { RawSftp } from '../sftp/support/client.mjs';
import { attributes, flags, packet } from '../sftp/support/packets.mjs';
import { check } from '../sftp/support/properties.mjs';
import { serveSftp } from '../sftp/support/servers.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';

const RUNS = Number(process.env.RUNS ?? 150);
const FILES = { a: '0123456789', empty: '', 'd/b': 'abcdef' };

const name = fc.oneof(
  { weight: 3, arbitrary: fc.constantFrom('a', 'new', 'd/b') },
  fc.constantFrom('empty', 'd', 'd/new', 'new/c', 'a/c'),
);
const slot = fc.nat(1);
const position = fc.oneof({ weight: 9, arbitrary: fc.nat(14) }, fc.constant(70_000));
const how = fc
  .tuple(
    fc.constantFrom('READ', 'WRITE', 'WRITE', 'READ WRITE', 'READ WRITE', 'WRITE APPEND', 'READ WRITE APPEND'),
    fc.constantFrom('', '', ' CREAT', ' CREAT', ' CREAT TRUNC', ' TRUNC', ' CREAT EXCL'),
  )
  .map(([access, more]) => (access === 'READ' ? access : access + more));
const request = (type, fields) => fc.record({ type: fc.constant(type), ...fields });
const onHandle = fc.oneof(
  { weight: 4, arbitrary: request('WRITE', { slot, position, data: fc.stringMatching(/^[A-Z]{0,6}$/) }) },
  { weight: 2, arbitrary: request('READ', { slot, position, length: fc.integer({ min: 1, max: 20 }) }) },
  request('FSETSTAT', { slot, size: position }),
  request('FSTAT', { slot }),
  request('CLOSE', { slot }),
);
const onPath = fc.oneof(
  ...['STAT', 'REMOVE', 'MKDIR', 'RMDIR', 'list'].map((type) => request(type, { name })),
  ...['RENAME', 'posix-rename'].map((type) => request(type, { name, to: name })),
  request('SETSTAT', { name, size: position }),
);
const opening = request('OPEN', { slot, name, how });
const sequence = fc
  .tuple(
    opening,
    fc.array(fc.oneof({ weight: 6, arbitrary: onHandle }, { weight: 2, arbitrary: onPath }, opening), {
      maxLength: 30,
      size: 'max',
    }),
  )
  .map(([first, rest]) => [first, ...rest]);

/** One server's side of a run, in a folder of its own. */
class Side {
  handles = [];

  constructor(client, files, root, folder) {
    Object.assign(this, { client, files, folder, home: path.join(root, folder) });
    files.mkdirSync(path.join(this.home, 'd'), { recursive: true });
    for (const [file, text] of Object.entries(FILES)) files.writeFileSync(path.join(this.home, file), text);
  }

  /** Gives the parts of the reply that both servers must agree on. */
  async send(step) {
    const { status, handle, data, size, mode, entries } = await this.#ask(step);
    if (step.type === 'OPEN') this.handles[step.slot] = handle;
    const isFolder = mode >> 12 === 4;
    const names = entries?.map((entry) => entry.name).filter((entry) => !/^\.\.?$/.test(entry));
    return { status, data: data?.toString('latin1'), size: isFolder ? 'folder' : size, names: names?.sort() };
  }

  #ask({ type, slot, name, to, how, position, data, length, size }) {
    const { client, folder } = this;
    const subject = name === undefined ? this.handles[slot] : `${folder}/${name}`;
    if (type === 'list') return client.list(subject);
    if (type === 'posix-rename') return client.send('EXTENDED', `${type}@openssh.com`, subject, `${folder}/${to}`);
    const fields = {
      OPEN: () => [flags(how), attributes()],
      WRITE: () => [BigInt(position), data],
      READ: () => [BigInt(position), length],
      SETSTAT: () => [attributes({ size })],
      FSETSTAT: () => [attributes({ size })],
      MKDIR: () => [attributes()],
      RENAME: () => [`${folder}/${to}`],
    };
    return client.send(type, subject, ...(fields[type]?.() ?? []));
  }

  isFolder(name) {
    return this.files.existsSync(`${this.home}/${name}/.`) && this.files.statSync(`${this.home}/${name}`).isDirectory();
  }

  contents(folder = this.home) {
    const describe = (entry) =>
      this.files.statSync(entry).isDirectory()
        ? this.contents(entry)
        : this.files.readFileSync(entry, 'latin1').replace(/\0+/g, (zeros) => `<${zeros.length}>`);
    return Object.fromEntries(this.files.readdirSync(folder).map((entry) => [entry, describe(`${folder}/${entry}`)]));
  }
}

const isWithin = (inner, outer) => inner === outer || inner.startsWith(`${outer}/`);
const touches = ({ name, to }, open) =>
  [name, to].some((each) => each && (isWithin(open.name, each) || isWithin(each, open.name)));

/** Requests that are left out, because the servers are meant to differ. `open` holds the OPEN of each open handle. */
const LEFT_OUT = {
  'A file that is open for writing': (step, open) =>
    open.some((each) => each && each.how !== 'READ' && touches(step, each)) &&
    !(['STAT', 'SETSTAT'].includes(step.type) && open.some((each) => each?.name === step.name)),
  'A file that changes while it is open for reading': (step, open) =>
    open.some((each) => each?.how === 'READ' && touches(step, each)) &&
    !(['STAT', 'list'].includes(step.type) || step.how === 'READ'),
  'Opening a folder as a file': (step, _open, reference) => step.how === 'READ' && reference.isFolder(step.name),
};

/** Requests that both servers refuse, each with a code of its own. */
function mayGetOtherCode({ type, slot, name, to }, open) {
  const how = open[slot]?.how ?? '';
  const isOnWrongHandle =
    type === 'READ' ? !how.includes('READ') : ['WRITE', 'FSETSTAT'].includes(type) && !how.includes('WRITE');
  return isOnWrongHandle || to?.startsWith(`${name}/`);
}

async function compare(steps, ours, reference) {
  const open = [];
  const play = async (step) => {
    const [got, wanted] = await Promise.all([ours.send(step), reference.send(step)]);
    const hasOtherCode = wanted.status !== 'OK' && got.status !== 'OK' && mayGetOtherCode(step, open);
    if (!hasOtherCode) expect(got, JSON.stringify(step)).to.deep.equal(wanted);
    if (step.type === 'OPEN' && wanted.status === 'OK') open[step.slot] = step;
    if (step.type === 'CLOSE') open[step.slot] = undefined;
  };
  try {
    for (const step of steps) {
      if (step.type === 'OPEN' && open[step.slot]) await play({ type: 'CLOSE', slot: step.slot });
      const isOnHandle = step.name === undefined;
      if (isOnHandle && !open.some(Boolean)) continue;
      if (Object.values(LEFT_OUT).some((applies) => applies(step, open, reference))) continue;
      await play(isOnHandle && !open[step.slot] ? { ...step, slot: 1 - step.slot } : step);
    }
  } finally {
    for (const slot of [0, 1]) if (open[slot]) await play({ type: 'CLOSE', slot });
  }
  expect(ours.contents()).to.deep.equal(reference.contents());
}

async function startReference(root) {
  const child = spawn('/usr/lib/openssh/sftp-server', ['-d', root], { stdio: ['pipe', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  afterTest(() => child.stdin.end() && closed);
  const client = new RawSftp({ closed }, Duplex.from({ readable: child.stdout, writable: child.stdin }));
  await client.sendBytes(3, packet('INIT', 3));
  return client;
}

describe("SFTP, beside OpenSSH's sftp-server", function () {
  this.timeout(RUNS * 1000);

  for (const [storage, isInMemory, options] of [
    ['the disk', false, {}],
    ['the disk, with atomicUploads', false, { atomicUploads: true }],
    ['ftpd/memory', true, {}],
    ['ftpd/memory, with atomicUploads', true, { atomicUploads: true }],
  ]) {
    it(`gives the same replies and leaves the same bytes on ${storage}`, async () => {
      const memory = isInMemory ? createMemoryFileSystem() : undefined;
      const served = await serveSftp({ ...options, ...(memory && { account: { fs: memory } }) });
      const referenceRoot = scratchFolder();
      const [client, reference] = [await served.sftp(), await startReference(referenceRoot)];
      let runs = 0;
      const property = fc.asyncProperty(sequence, (steps) => {
        const folder = `run${runs++}`;
        const ours = new Side(client, memory ?? fs, memory ? '/' : served.root, folder);
        return compare(steps, ours, new Side(reference, fs, referenceRoot, folder));
      });
      await check(property, RUNS);
    });
  }

  it('has a row in the manual for each difference that is left out', () => {
    const manual = fs.readFileSync(new URL('../../docs/sftp.md', import.meta.url), 'utf8');
    for (const difference of Object.keys(LEFT_OUT)) expect(manual).to.include(`| ${difference} `);
  });
});
