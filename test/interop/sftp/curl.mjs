import { lines } from '../support/programs.mjs';
import { urlPath } from '../support/site.mjs';

function run(site, path, ...args) {
  return site.run('curl', [
    ...['--silent', '--show-error', '--globoff', '--user', `${site.user}:${site.password ?? ''}`],
    ...(site.keyFile ? ['--key', site.keyFile, '--pubkey', `${site.keyFile}.pub`] : []),
    ...args,
    `sftp://${site.host}:${site.port}/${urlPath(path)}`,
  ]);
}

export const curl = {
  name: 'curl',
  upload: (site, name) => run(site, name, '--upload-file', site.localPath(name)),
  download: (site, name) => run(site, name, '--output', site.localPath(name)),
  list: async (site, folder) => lines(await run(site, `${folder}/`, '--list-only')),
  rename: (site, from, to) => run(site, '', '--head', '--quote', `rename /${from} /${to}`),
  remove: (site, name) => run(site, '', '--head', '--quote', `rm /${name}`),
  resumeUpload: (site, name) => run(site, name, '--continue-at', '-', '--upload-file', site.localPath(name)),
  resumeDownload: (site, name) => run(site, name, '--continue-at', '-', '--output', site.localPath(name)),
};
