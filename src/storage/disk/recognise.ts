// Tells Node's file system, under any of its usual guises, from an application's own.
import nodeFs from 'node:fs';
import { getOrAdd } from '../../support/maps';

const METHODS =
  'stat readdir unlink rmdir rename mkdir open createReadStream createWriteStream readFile writeFile'.split(' ');

const verdicts = new WeakMap<object, boolean>();

/** True for `fs`, `fs/promises`, graceful-fs and fs-extra, however imported. False for a wrapper that changes a method. */
export function isRealDisk(fs: object): boolean {
  return getOrAdd(verdicts, fs, () => isDiskModule(withoutNamespace(fs)));
}

/** Whether a custom file system passes some calls straight to the disk, as one that spreads Node's `fs` does. */
export function reachesDisk(fs: object): boolean {
  return METHODS.some((name) => Reflect.get(fs, name) === Reflect.get(nodeFs, name));
}

/** `import * as fs` gives another object than `require('fs')`, with the real one as its default. */
function withoutNamespace(fs: object): object {
  const isNamespace = 'default' in fs && (Symbol.toStringTag in fs || '__esModule' in fs);
  return isNamespace && typeof fs.default === 'object' && fs.default ? fs.default : fs;
}

function isDiskModule(fs: object): boolean {
  return fs === nodeFs || isUnchangedGracefulFs(fs) || ('opendir' in fs && fs === nodeFs.promises);
}

/**
 * graceful-fs can patch any object as it has patched itself, which shows what its methods look like. fs-extra passes that
 * function on, and puts one and the same wrapper around most methods, `access` among them.
 */
function isUnchangedGracefulFs(fs: object): boolean {
  const { gracefulify, access } = fs as { gracefulify?: unknown; access?: unknown };
  if (typeof gracefulify !== 'function') return false;
  const patched = { ...nodeFs };
  Reflect.apply(gracefulify, undefined, [patched]);
  return METHODS.every((name) =>
    [Reflect.get(patched, name), Reflect.get(nodeFs, name), access].map(String).includes(String(Reflect.get(fs, name))),
  );
}
