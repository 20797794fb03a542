import fs from 'node:fs';
import path from 'node:path';
import { lines } from '../support/programs.mjs';

const quote = (name) => `"./${name.replaceAll('"', '""')}"`;

async function script(site, ...commands) {
  const batchFile = path.join(site.home, 'batch');
  fs.writeFileSync(batchFile, `${commands.join('\n')}\n`);
  if (site.keyFile) await site.run('puttygen', [site.keyFile, '-o', `${site.keyFile}.ppk`]);
  return site.run('psftp', [
    ...['-batch', '-b', batchFile, '-P', String(site.port), '-l', site.user],
    ...site.hostFingerprints.flatMap((fingerprint) => ['-hostkey', fingerprint]),
    ...(site.keyFile ? ['-i', `${site.keyFile}.ppk`] : ['-pw', site.password]),
    site.host,
  ]);
}

export const psftp = {
  name: 'psftp',
  upload: (site, name) => script(site, `put ${quote(name)}`),
  download: (site, name) => script(site, `get ${quote(name)}`),
  list: async (site, folder) =>
    lines(await script(site, `ls ${quote(folder)}`)).flatMap(
      (line) => /^[-d][-rwx]{9} .*? \d\d:\d\d (.*)/.exec(line)?.[1] ?? [],
    ),
  rename: (site, from, to) => script(site, `mv ${quote(from)} ${quote(to)}`),
  remove: (site, name) => script(site, `rm ${quote(name)}`),
  resumeUpload: (site, name) => script(site, `reput ${quote(name)}`),
  resumeDownload: (site, name) => script(site, `reget ${quote(name)}`),
};
