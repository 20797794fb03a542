import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

const output = (command, ...args) => execFileSync(command, args, { encoding: 'utf8' }).trim();
const locate = (program) => fs.realpathSync(output('sh', '-c', `command -v ${program}`));

/** Packs a root file system of this machine's Node, npm and BusyBox, so that the tests need no image registry. */
export function packBaseImage(folder) {
  const root = path.join(folder, 'base');
  const add = (source, target = source) =>
    fs.cpSync(source, path.join(root, target), { recursive: true, dereference: true });

  const busybox = locate('busybox');
  add(process.execPath, '/usr/local/bin/node');
  add(path.join(locate('npm'), '../..'), '/usr/local/lib/node_modules/npm');
  fs.rmSync(path.join(root, 'usr/local/lib/node_modules/npm/npmrc'), { force: true });
  fs.symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', path.join(root, 'usr/local/bin/npm'));
  add(busybox, '/bin/busybox');
  for (const name of ['usr/bin', 'etc', 'root', 'tmp']) fs.mkdirSync(path.join(root, name), { recursive: true });
  fs.chmodSync(path.join(root, 'tmp'), 0o1777);
  fs.writeFileSync(path.join(root, 'etc/passwd'), 'root:x:0:0::/root:/bin/sh\n');
  for (const name of output(busybox, '--list')
    .split('\n')
    .filter((applet) => applet !== 'busybox')) {
    fs.symlinkSync('/bin/busybox', path.join(root, name === 'env' ? 'usr/bin' : 'bin', name));
  }
  const libraries = output('sh', '-c', 'ldd "$@" || true', 'ldd', process.execPath, busybox).match(/\/\S+(?= \(0x)/g);
  // The bundler's native part needs one more.
  const librt = libraries.find((file) => file.endsWith('/libc.so.6')).replace('libc.so.6', 'librt.so.1');
  for (const file of new Set([...libraries, librt])) add(file);

  output('tar', '-C', root, '-cf', `${root}.tar`, '.');
  return `${root}.tar`;
}
