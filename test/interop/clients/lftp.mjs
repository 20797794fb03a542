import { lines } from '../support/programs.mjs';

const quote = (name) => `"${name.replace(/["\\]/g, '\\$&')}"`;

function script(site, ...commands) {
  const setUp = [
    'set cmd:fail-exit yes',
    'set net:max-retries 1',
    'set ftp:auto-passive-mode no',
    'set ftp:use-mode-z no',
    'set ftp:ssl-protect-data yes',
    `set ftp:passive-mode ${!site.isActive}`,
    `set ftp:ssl-force ${site.security !== 'plain'}`,
    `set ssl:ca-file ${quote(site.caFile)}`,
    `open -u ${site.user},${site.password} ${site.security === 'implicit' ? 'ftps' : 'ftp'}://${site.authority}`,
  ];
  return site.run('lftp', ['--norc', '-c', [...setUp, ...commands].join('\n')]);
}

export const lftp = {
  name: 'lftp',
  modes: ['passive', 'active'],
  securities: ['plain', 'explicit', 'implicit'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  script,
  upload: (site, name) => script(site, `put -- ${quote(name)}`),
  download: (site, name) => script(site, `get -- ${quote(name)}`),
  list: async (site, folder) =>
    lines(await script(site, `cd ${quote(folder)}`, 'cls -1')).map((name) => name.replace(/\/$/, '')),
  rename: (site, from, to) => script(site, `mv ${quote(from)} ${quote(to)}`),
  remove: (site, name) => script(site, `rm ${quote(name)}`),
  resumeUpload: (site, name) => script(site, `put -c ${quote(name)}`),
  resumeDownload: (site, name) => script(site, `get -c ${quote(name)}`),
};
