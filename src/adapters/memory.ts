import { posix } from 'node:path';
import type { FtpFileSystem } from '../api/file-system';
import { requirePeer } from './peer';

const { createFsFromVolume, Volume } = requirePeer(
  'memfs',
  'ftpd/memory',
  () => require('memfs') as typeof import('memfs'),
);

export type MemoryFileSystem = import('memfs').IFs & FtpFileSystem;

/**
 * A file system in memory. It is a memfs volume, so Node's `fs` methods read and change it.
 * `files` maps paths to contents, with null for an empty folder.
 */
export function createMemoryFileSystem(files: Record<string, string | Buffer | null> = {}): MemoryFileSystem {
  const fs = createFsFromVolume(new Volume());
  for (const [name, contents] of Object.entries(files)) {
    const path = posix.resolve('/', name);
    fs.mkdirSync(contents === null ? path : posix.dirname(path), { recursive: true });
    if (contents !== null) fs.writeFileSync(path, contents);
  }

  // Downloads pass a null path beside their fd, which Node accepts and memfs does not.
  const createReadStream = fs.createReadStream.bind(fs);
  fs.createReadStream = (path: Parameters<typeof createReadStream>[0] | null, options) =>
    createReadStream(path ?? '', options);

  const createWriteStream = fs.createWriteStream.bind(fs);
  fs.createWriteStream = ((path, options) => {
    const { flags, start } = typeof options === 'object' ? options : {};
    if (flags === 'r+' && start !== undefined) fs.truncateSync(path, start);
    return createWriteStream(path, options);
  }) satisfies typeof fs.createWriteStream;

  // Not enumerable, so a wrapper that spreads this object to restrict it does not inherit ways around itself.
  return Object.defineProperty(fs, 'ftpFeatures', {
    value: { readFrom: true, writeFrom: true, exclusiveWrites: true, temporaryNames: true, utimes: true, chmod: true },
  }) as MemoryFileSystem;
}
