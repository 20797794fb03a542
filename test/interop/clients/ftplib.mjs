import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(new URL('ftplib_client.py', import.meta.url));

async function call(site, operation, ...args) {
  const { host, port, user, password, isActive, security, caFile } = site;
  const input = JSON.stringify({ host, port, user, password, isActive, security, caFile, operation, args });
  return JSON.parse(await site.run('python3', ['-I', '-S', SCRIPT], { input }));
}

export const ftplib = {
  name: 'ftplib',
  modes: ['passive', 'active'],
  securities: ['plain', 'explicit'],
  hasIpv6: true,
  call,
  upload: (site, name) => call(site, 'upload', name),
  download: (site, name) => call(site, 'download', name),
  list: (site, folder) => call(site, 'names', folder),
  rename: (site, from, to) => call(site, 'rename', from, to),
  remove: (site, name) => call(site, 'delete', name),
  resumeUpload: (site, name) => call(site, 'resume_upload', name),
  resumeDownload: (site, name) => call(site, 'resume_download', name),
};
