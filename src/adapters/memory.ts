/// <reference types="node" preserve="true" />
import { posix, sep } from 'node:path';
import type { IFs } from 'memfs';
import type { FtpFeatures, FtpFileSystem } from '../api/file-system';
import { registerFace } from '../storage/back-ends';
import { MemoryStorage } from '../storage/memory-storage';
import { nextTick } from '../support/clock';
import { requirePeer } from '../support/peer';
import { warnOfOldPeer } from '../support/peer-version';

const memfs = requirePeer('memfs', 'ftpd/memory', () => require('memfs') as typeof import('memfs'));

warnOfOldPeer({
  name: 'memfs',
  needed: '4.25.1',
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- A peer may be missing, which an import cannot catch.
  manifest: () => require('memfs/package.json') as unknown,
  risk: 'Older ones fail to resume uploads, and some lose files.',
});

export type MemoryFileSystem = IFs & FtpFileSystem;

/**
 * A file system in memory. It is a memfs volume, so Node's `fs` methods read and change it.
 * `files` maps paths to contents, with null for an empty folder.
 */
export function createMemoryFileSystem(files: Record<string, string | Buffer | null> = {}): MemoryFileSystem {
  const fs = memfs.createFsFromVolume(new memfs.Volume());
  for (const [name, contents] of Object.entries(files)) {
    const path = toVolumePath(name);
    fs.mkdirSync(contents === null ? path : posix.dirname(path), { recursive: true });
    if (contents !== null) fs.writeFileSync(path, contents);
  }
  adaptStreams(fs);
  refuseWhatDisksRefuse(fs);

  const features: FtpFeatures = {
    readFrom: true,
    writeFrom: true,
    exclusiveWrites: true,
    temporaryNames: true,
    utimes: true,
    chmod: true,
  };
  // Not enumerable, so a wrapper that spreads this object to restrict it does not inherit ways around itself.
  const memory = Object.defineProperty(fs, 'ftpFeatures', { value: features }) as MemoryFileSystem;
  registerFace(memory, (root) => new MemoryStorage(memory, root));
  return memory;
}

/** Paths arrive with the platform's separator. On Windows memfs reads both, and ignores a drive. */
function toVolumePath(path: string): string {
  return posix.resolve('/', sep === '/' ? path : path.replace(/^[a-z]:/i, '').replaceAll(sep, '/'));
}

function adaptStreams(fs: IFs): void {
  // Downloads pass a null path beside their fd, which Node accepts and memfs does not.
  const createReadStream = fs.createReadStream.bind(fs);
  fs.createReadStream = (path: Parameters<typeof createReadStream>[0] | null, options) =>
    createReadStream(path ?? '', options);

  const createWriteStream = fs.createWriteStream.bind(fs);
  fs.createWriteStream = (path, options) => {
    const { flags, start } = typeof options === 'object' ? options : {};
    if (flags === 'r+' && start !== undefined) fs.truncateSync(path, start);
    return createWriteStream(path, options);
  };
}

/** memfs reads a folder as an empty file, lets a file replace a folder, and lets a folder move into itself. */
function refuseWhatDisksRefuse(fs: IFs): void {
  for (const name of ['open', 'unlink', 'rename'] as const) {
    const original = fs[name].bind(fs) as (...args: unknown[]) => void;
    fs[name] = (...args: unknown[]) => {
      const [from = '', to = ''] = args.slice(0, 2).map((path) => toVolumePath(String(path)));
      const code = findObstacle(fs, from, name === 'rename' ? to : undefined);
      const callback = args.at(-1) as (error: Error) => void;
      if (code) nextTick(callback, Object.assign(new Error(`${code}: cannot ${name} ${from}`), { code }));
      else original(...args);
    };
  }
}

/** Only a rename has a `to`. The other calls need a file. */
function findObstacle(fs: IFs, from: string, to: string | undefined): string | undefined {
  if (from === to || !fs.existsSync(from)) return undefined;
  const isFolder = fs.statSync(from).isDirectory();
  if (to === undefined) return isFolder ? 'EISDIR' : undefined;
  if (to.startsWith(`${from}/`)) return isFolder ? 'EINVAL' : 'ENOTDIR';
  if (!fs.existsSync(to)) return undefined;
  if (fs.statSync(to).isDirectory() !== isFolder) return isFolder ? 'ENOTDIR' : 'EISDIR';
  return isFolder && fs.readdirSync(to).length > 0 ? 'ENOTEMPTY' : undefined;
}
