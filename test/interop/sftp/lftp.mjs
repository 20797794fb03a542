import { lines } from '../support/programs.mjs';
import { openSshOptions } from './openssh.mjs';

const quote = (name) => `"${name.replace(/["\\]/g, '\\$&')}"`;

function script(site, ...commands) {
  const setUp = [
    'set cmd:fail-exit yes',
    'set net:max-retries 1',
    `set sftp:connect-program ${quote(['ssh', '-a', '-x', ...openSshOptions(site)].join(' '))}`,
    `open -u ${site.user},${site.password ?? ''} sftp://${site.host}:${site.port}`,
  ];
  return site.run('lftp', ['--norc', '-c', [...setUp, ...commands].join('\n')]);
}

export const lftp = {
  name: 'lftp',
  script,
  upload: (site, name) => script(site, `put -- ${quote(name)}`),
  download: (site, name) => script(site, `get -- ${quote(name)}`),
  list: async (site, folder) =>
    lines(await script(site, `cd ${quote(folder)}`, 'cls -1')).map((name) => name.replace(/\/$/, '')),
  rename: (site, from, to) => script(site, `mv ${quote(from)} ${quote(to)}`),
  remove: (site, name) => script(site, `rm ${quote(name)}`),
  resumeUpload: (site, name) => script(site, `put -c ${quote(name)}`),
  // Without a further request, lftp may exit before the server can tell that the download is complete.
  resumeDownload: (site, name) => script(site, `get -c ${quote(name)}`, 'recls'),
};
