import { fileURLToPath } from 'node:url';

function driver(name, script, { upload, download }) {
  async function call(site, operation, ...args) {
    const { host, port, user, password, keyFile, knownHostsFile } = site;
    const input = JSON.stringify({ host, port, user, password, keyFile, knownHostsFile, operation, args });
    // Debian installs these libraries for its own Python only.
    const file = fileURLToPath(new URL(script, import.meta.url));
    return JSON.parse(await site.run('/usr/bin/python3', ['-I', file], { input }));
  }
  return {
    name,
    upload: (site, file) => call(site, upload, file),
    download: (site, file) => call(site, download, file),
    list: (site, folder) => call(site, 'names', folder),
    rename: (site, from, to) => call(site, 'rename', from, to),
    remove: (site, file) => call(site, 'remove', file),
    resumeUpload: (site, file) => call(site, 'resume_upload', file),
    resumeDownload: (site, file) => call(site, 'resume_download', file),
  };
}

export const paramiko = driver('paramiko', 'paramiko_client.py', { upload: 'upload', download: 'download' });
export const asyncSsh = driver('AsyncSSH', 'asyncssh_client.py', { upload: 'put', download: 'get' });
