import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { lines } from '../support/programs.mjs';

const SOURCE = fileURLToPath(new URL('JavaClient.java', import.meta.url));
const JARS = ['jsch', 'commons-vfs2', 'commons-logging'].map((name) => `/usr/share/java/${name}.jar`);
const QUICK_START = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

let classPath;

async function compile(site) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-java-'));
  process.once('exit', () => fs.rmSync(folder, { recursive: true }));
  await site.run('javac', ['-cp', JARS.join(':'), '-d', folder, SOURCE]);
  return [folder, ...JARS].join(':');
}

export async function runJava(site, library, operation, ...names) {
  classPath ??= await compile(site);
  // JSch reads no key in OpenSSH's own format.
  if (site.keyFile) await site.run('ssh-keygen', ['-p', '-m', 'PEM', '-N', '', '-f', site.keyFile]);
  const env = {
    SITE_HOST: site.host,
    SITE_PORT: site.port,
    SITE_USER: site.user,
    SITE_PASSWORD: site.password,
    SITE_KEY: site.keyFile,
    SITE_KNOWN_HOSTS: site.knownHostsFile,
    SITE_CONFIG: site.jschConfig?.join(' ') ?? '',
  };
  const options = [...QUICK_START, `-Duser.home=${site.home}`, '-cp', classPath];
  return lines(await site.run('java', [...options, 'JavaClient', library, operation, ...names], { env }));
}

function driver(library, operations) {
  const method = (operation) => [operation, (site, ...names) => runJava(site, library, operation, ...names)];
  return Object.fromEntries(operations.map(method));
}

export const jsch = {
  name: 'JSch',
  keyTypes: ['ecdsa', 'rsa'],
  ...driver('jsch', ['upload', 'download', 'list', 'rename', 'remove', 'resumeUpload', 'resumeDownload']),
};

/** Version 2.1 runs `id` before a rename, so it cannot rename on any server that offers only SFTP. */
export const commonsVfs = {
  name: 'Commons VFS',
  keyTypes: [],
  ...driver('vfs', ['upload', 'download', 'list', 'remove']),
};
