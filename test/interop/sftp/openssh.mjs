import path from 'node:path';
import { lines } from '../support/programs.mjs';

const quote = (name) => `"./${name.replace(/["\\]/g, '\\$&')}"`;

/** The options of ssh, sftp and scp, which read no file of the developer's. */
export function openSshOptions(site) {
  const settings = [
    `Port=${site.port}`,
    `User=${site.user}`,
    `UserKnownHostsFile=${site.knownHostsFile}`,
    'StrictHostKeyChecking=yes',
    'BatchMode=no',
    ...(site.keyFile
      ? [`IdentityFile=${site.keyFile}`, 'IdentitiesOnly=yes', 'PreferredAuthentications=publickey']
      : ['PubkeyAuthentication=no']),
    ...(site.sshSettings ?? []),
  ];
  return ['-F', 'none', ...settings.flatMap((setting) => ['-o', setting])];
}

export function runOpenSsh(site, command, args, input) {
  const env = { SSH_ASKPASS: path.join(site.home, 'askpass'), SSH_ASKPASS_REQUIRE: 'force' };
  return site.run(command, [...openSshOptions(site), ...args], { env, input });
}

async function script(site, ...commands) {
  const input = commands.map((command) => `@${command}\n`).join('');
  return runOpenSsh(site, 'sftp', ['-b', '-', site.host], input);
}

export const sftp = {
  name: 'sftp',
  script,
  upload: (site, name) => script(site, `put ${quote(name)}`),
  download: (site, name) => script(site, `get ${quote(name)}`),
  list: async (site, folder) => lines(await script(site, `cd ${quote(folder)}`, 'ls -1')),
  rename: (site, from, to) => script(site, `rename ${quote(from)} ${quote(to)}`),
  remove: (site, name) => script(site, `rm ${quote(name)}`),
  resumeUpload: (site, name) => script(site, `reput ${quote(name)}`),
  resumeDownload: (site, name) => script(site, `reget ${quote(name)}`),
};

export const scp = {
  name: 'scp',
  upload: (site, name) => runOpenSsh(site, 'scp', ['-s', site.localPath(name), `${site.host}:`]),
  download: (site, name) =>
    runOpenSsh(site, 'scp', ['-s', `${site.host}:${name.replace(/[[\]{}*?\\]/g, '\\$&')}`, site.localRoot]),
};
