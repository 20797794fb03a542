import fs from 'node:fs';
import path from 'node:path';
import { Writable } from 'node:stream';
import { createMemoryFileSystem } from 'ftpd/memory';
import { diskAdapter, errno } from './adapters.mjs';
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
    contents: () => Object.fromEntries(walk('.').filter(([name]) => !SET_ASIDE.test(name))),
    setAside: () => walk('.').flatMap(([name, data]) => (SET_ASIDE.test(name) ? data : [])),
    read: (name) => files.readFileSync(join(root, name), 'utf8'),
    write: (name, data) => files.writeFileSync(join(root, name), data),
    remove: (name) => files.unlinkSync(join(root, name)),
  };
}

/** Has the features of the S3, Azure and GCS adapters: a file changes only at its commit, and cannot be appended to. */
function objectStoreOver(memory) {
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

/** Each makes a storage that holds `files`, and gives the `account` fields that lead to it. */
export const STORAGES = {
  'the disk': onDisk(undefined),
  'a custom fs': onDisk(diskAdapter()),
  memory: inMemory((memory) => memory),
  'an object store': inMemory(objectStoreOver),
};
