import fs from 'node:fs';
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

function sftpDriver(name, run) {
  const script = (site, ...commands) => run(site, commands.map((command) => `@${command}\n`).join(''));
  return {
    name,
    script,
    upload: (site, file) => script(site, `put ${quote(file)}`),
    download: (site, file) => script(site, `get ${quote(file)}`),
    list: async (site, folder) => lines(await script(site, `cd ${quote(folder)}`, 'ls -1')),
    rename: (site, from, to) => script(site, `rename ${quote(from)} ${quote(to)}`),
    remove: (site, file) => script(site, `rm ${quote(file)}`),
    resumeUpload: (site, file) => script(site, `reput ${quote(file)}`),
    resumeDownload: (site, file) => script(site, `reget ${quote(file)}`),
  };
}

export const sftp = sftpDriver('sftp', (site, input) => runOpenSsh(site, 'sftp', ['-b', '-', site.host], input));

/** Dropbear has no SFTP of its own. Devices run OpenSSH's `sftp` over its `dbclient`. */
export const dropbear = sftpDriver('Dropbear', async (site, input) => {
  // It knows a host by its name alone.
  const known = fs.readFileSync(site.knownHostsFile, 'utf8').replaceAll(`[${site.host}]:${site.port}`, site.host);
  fs.writeFileSync(site.knownHostsFile, known);
  if (site.keyFile) await site.run('dropbearconvert', ['openssh', 'dropbear', site.keyFile, `${site.keyFile}.db`]);
  const key = site.keyFile ? `-i ${site.keyFile}.db` : '';
  const dbclient = `dbclient ${key} -p ${site.port} -s ${site.user}@${site.host} sftp`;
  return site.run('sftp', ['-b', '-', '-D', dbclient], { env: { DROPBEAR_PASSWORD: site.password }, input });
});

export const scp = {
  name: 'scp',
  upload: (site, name) => runOpenSsh(site, 'scp', ['-s', site.localPath(name), `${site.host}:`]),
  download: (site, name) =>
    runOpenSsh(site, 'scp', ['-s', `${site.host}:${name.replace(/[[\]{}*?\\]/g, '\\$&')}`, site.localRoot]),
};
