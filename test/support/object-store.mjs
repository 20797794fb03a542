import { Readable } from 'node:stream';
// From dist/, since a server recognises only the file systems that its own copy of the modules has made.
import { createObjectFileSystem } from '../../dist/parts/file-system.js';
import { errno } from './adapters.mjs';

/** So small that a file of a few kilobytes goes up in parts. */
export const PART_SIZE = 1024;
const PAGE_SIZE = 1000;

/** An `ObjectStore` in this process. As over a network, a request takes effect one turn later, and is answered in the next. */
export class MemoryObjectStore {
  name = 'bucket';
  traits = { mostKeyBytes: 1024, mostParts: 10_000, mostPartsAtOnce: 4, mostOpenDownloads: 4 };
  objects = new Map();
  /** The multipart uploads that are neither committed nor discarded. */
  unfinished = new Set();
  /** The name of each request so far. */
  requests = [];
  #versions = 0;

  fileSystem(prefix) {
    return createObjectFileSystem(this, this, prefix, { partSize: PART_SIZE, partsAtOnce: 2, requestTimeout: 30_000 });
  }

  /** Stores at once, as another process would. */
  set({ key, id, exclusive }, data) {
    if (exclusive && this.objects.has(key)) throw errno('EEXIST');
    const bytes = Buffer.from(data);
    const version = `"${++this.#versions}"`;
    this.objects.set(key, { key, bytes, size: bytes.length, modified: new Date(), version, writeId: id });
    return version;
  }

  errnoOf(error) {
    return error.code;
  }

  head(key, signal) {
    return this.#request('head', signal, () => this.objects.get(key));
  }

  list(prefix, { shallow, pageSize = PAGE_SIZE, token = '' }, signal) {
    return this.#request('list', signal, () => {
      const folderOf = (key) => (shallow && key.slice(0, key.indexOf('/', prefix.length) + 1)) || undefined;
      const keys = [...this.objects.keys()].filter((key) => key.startsWith(prefix));
      const names = [...new Set(keys.map((key) => folderOf(key) ?? key))].filter((name) => name > token).sort();
      const page = names.slice(0, pageSize);
      return {
        objects: page.filter((name) => !folderOf(name)).map((key) => this.objects.get(key)),
        folders: page.filter(folderOf),
        next: names.length > pageSize ? page.at(-1) : undefined,
      };
    });
  }

  read(object, { start, end }, signal) {
    return this.#request('read', signal, () => {
      const bytes = this.#bytesOf(object).subarray(start, end);
      return { body: Readable.from([Buffer.from(bytes)]), length: bytes.length };
    });
  }

  put(write, bytes, signal) {
    return this.#request('put', signal, () => void this.set(write, bytes));
  }

  beginUpload(write, signal) {
    return this.#request('begin', signal, () => {
      const parts = [];
      this.unfinished.add(parts);
      const commit = () => {
        this.set(write, Buffer.concat(parts));
        this.unfinished.delete(parts);
      };
      return {
        send: (index, bytes, signal) => this.#request('send', signal, () => void (parts[index] = Buffer.from(bytes))),
        commit: (signal) => this.#request('commit', signal, commit),
        discard: (signal) => this.#request('discard', signal, () => void this.unfinished.delete(parts)),
      };
    });
  }

  copy(source, key, signal) {
    return this.#request('copy', signal, () => this.set({ key, id: source.writeId }, this.#bytesOf(source)));
  }

  remove(key, version, signal) {
    return this.#request('remove', signal, () => {
      if (version === undefined || this.objects.get(key)?.version === version) this.objects.delete(key);
    });
  }

  #bytesOf({ key, version }) {
    const object = this.objects.get(key);
    if (object?.version !== version) throw errno(object ? 'EIO' : 'ENOENT');
    return object.bytes;
  }

  async #request(name, signal, act) {
    this.requests.push(name);
    await new Promise(setImmediate);
    signal.throwIfAborted();
    const answer = act();
    await new Promise(setImmediate);
    return answer;
  }
}
