import { lines } from '../support/programs.mjs';
import { urlPath } from '../support/site.mjs';

function run(site, path, ...args) {
  return site.run('curl', [
    ...['--silent', '--show-error', '--globoff', '--user', `${site.user}:${site.password}`],
    ...(site.security === 'plain'
      ? []
      : [site.hasClearData ? '--ftp-ssl-control' : '--ssl-reqd', '--cacert', site.caFile]),
    ...(site.isActive ? ['--ftp-port', '-'] : []),
    ...args,
    `${site.security === 'implicit' ? 'ftps' : 'ftp'}://${site.authority}/${urlPath(path)}`,
  ]);
}

export const curl = {
  name: 'curl',
  modes: ['passive', 'active'],
  securities: ['plain', 'explicit', 'implicit'],
  // curl 7.87 and 7.88 never start TLS on an active data connection: https://github.com/curl/curl/issues/10666
  tlsModes: ['passive'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  upload: (site, name) => run(site, name, '--upload-file', site.localPath(name)),
  download: (site, name) => run(site, name, '--output', site.localPath(name)),
  list: async (site, folder) => lines(await run(site, `${folder}/`, '--list-only')),
  rename: (site, from, to) => run(site, '', '--head', '--quote', `RNFR ${from}`, '--quote', `RNTO ${to}`),
  remove: (site, name) => run(site, '', '--head', '--quote', `DELE ${name}`),
  resumeUpload: (site, name) => run(site, name, '--continue-at', '-', '--upload-file', site.localPath(name)),
  resumeDownload: (site, name) => run(site, name, '--continue-at', '-', '--output', site.localPath(name)),
};
