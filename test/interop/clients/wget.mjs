import { urlPath } from '../support/site.mjs';

function run(site, path, ...args) {
  return site.run('wget', [
    ...['--no-config', '--no-verbose', '--tries=1', '--no-glob', `--user=${site.user}`, `--password=${site.password}`],
    ...(site.security === 'plain' ? [] : [`--ca-certificate=${site.caFile}`]),
    ...(site.security === 'implicit' ? ['--ftps-implicit'] : []),
    ...(site.isActive ? ['--no-passive-ftp'] : []),
    ...args,
    `${site.security === 'plain' ? 'ftp' : 'ftps'}://${site.authority}/${urlPath(path)}`,
  ]);
}

export const wget = {
  name: 'wget',
  modes: ['passive', 'active'],
  securities: ['plain', 'explicit', 'implicit'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  // Its parser takes a leading space for part of the gap before the name.
  mangles: { list: /^ / },
  download: (site, name) => run(site, name, '--output-document', site.localPath(name)),
  resumeDownload: (site, name) => run(site, name, '--continue'),
  // wget parses the listing and writes it out as a page of links.
  async list(site, folder) {
    const page = await run(site, `${folder}/`, '--output-document', '-');
    return Array.from(page.matchAll(/href="[^"]*\/([^"/]+)\/?"/g), ([, name]) => decodeURIComponent(name));
  },
};
