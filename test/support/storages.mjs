import fs from 'node:fs';
import path from 'node:path';
import { Writable } from 'node:stream';
import { createMemoryFileSystem } from 'ftpd/memory';
import { diskAdapter, errno } from './adapters.mjs';
import { MemoryObjectStore } from './object-store.mjs';
import { scratchFolder } from './servers.mjs';

const SET_ASIDE = /(^|\/)\.ftpd-\w+-.*\.set-aside$/;

/** What a test can do to a storage behind the server's back. Names are relative, with forward slashes. */
function inspector(files, root, join) {
  const walk = (folder) =>
    files.readdirSync(join(root, folder)).flatMap((name) => {
      const child = path.posix.join(folder, name);
      if (files.statSync(join(root, child)).isDirectory()) return walk(child);
      return [[child, files.readFileSync(join(root, child), 'utf8')]];
    });
  return {
    ...overview(() => walk('.')),
    read: (name) => files.readFileSync(join(root, name), 'utf8'),
    write: (name, data) => files.writeFileSync(join(root, name), data),
    remove: (name) => files.unlinkSync(join(root, name)),
  };
}

function overview(everyFile) {
  return {
    contents: () => Object.fromEntries(everyFile().filter(([name]) => !SET_ASIDE.test(name))),
    setAside: () => everyFile().flatMap(([name, data]) => (SET_ASIDE.test(name) ? data : [])),
  };
}

/** A file changes only at its commit, and cannot be appended to. */
function withAtomicWrites(memory) {
  const createWriteStream = (file, { flags }) => {
    const chunks = [];
    const stream = new Writable({
      construct(done) {
        if (!memory.existsSync(path.dirname(file))) return done(errno('ENOENT'));
        stream.pending = false;
        stream.emit('ready');
        done();
      },
      write: (chunk, _, done) => done(void chunks.push(chunk)),
      final: (done) => memory.writeFile(file, Buffer.concat(chunks), { flag: flags }, done),
    });
    return Object.assign(stream, { pending: true });
  };
  const ftpFeatures = { readFrom: true, append: false, exclusiveWrites: true, atomicWrites: true };
  return { ...memory, createWriteStream, ftpFeatures };
}

function onDisk(adapter) {
  return (files) => {
    const root = scratchFolder(files);
    return { account: { root, fs: adapter }, ...inspector(fs, root, path.join) };
  };
}

function inMemory(adapt) {
  return (files) => {
    const memory = createMemoryFileSystem(files);
    return { account: { fs: adapt(memory) }, ...inspector(memory, '/', path.posix.join) };
  };
}

/** Also gives the `bucket`. */
function inObjectStore(files = {}) {
  const bucket = new MemoryObjectStore();
  const keyOf = (name) => name.replace(/^\//, '');
  const write = (name, data) => void bucket.set({ key: keyOf(name) + (data === null ? '/' : '') }, data ?? '');
  const find = (name) => {
    if (!bucket.objects.has(keyOf(name))) throw errno('ENOENT');
    return bucket.objects.get(keyOf(name));
  };
  for (const [name, data] of Object.entries(files)) write(name, data);
  return {
    account: { fs: bucket.fileSystem() },
    bucket,
    ...overview(() =>
      [...bucket.objects].flatMap(([key, { bytes }]) => (key.endsWith('/') ? [] : [[key, `${bytes}`]])),
    ),
    read: (name) => String(find(name).bytes),
    write,
    remove: (name) => void bucket.objects.delete(find(name).key),
  };
}

/** Each makes a storage that holds `files`, and gives the `account` fields that lead to it. */
export const STORAGES = {
  'the disk': onDisk(undefined),
  'a custom fs': onDisk(diskAdapter()),
  memory: inMemory((memory) => memory),
  'a custom fs with atomicWrites': inMemory(withAtomicWrites),
  'an object store': inObjectStore,
};
