import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(new URL('paramiko_client.py', import.meta.url));

async function call(site, operation, ...args) {
  const { host, port, user, password, keyFile, knownHostsFile } = site;
  const input = JSON.stringify({ host, port, user, password, keyFile, knownHostsFile, operation, args });
  // Debian installs paramiko for its own Python only.
  return JSON.parse(await site.run('/usr/bin/python3', ['-I', SCRIPT], { input }));
}

export const paramiko = {
  name: 'paramiko',
  upload: (site, name) => call(site, 'upload', name),
  download: (site, name) => call(site, 'download', name),
  list: (site, folder) => call(site, 'names', folder),
  rename: (site, from, to) => call(site, 'rename', from, to),
  remove: (site, name) => call(site, 'remove', name),
  resumeUpload: (site, name) => call(site, 'resume_upload', name),
  resumeDownload: (site, name) => call(site, 'resume_download', name),
};
