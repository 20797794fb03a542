import { lines } from '../support/programs.mjs';

const login = (site) => ['-u', site.user, '-p', site.password, '-P', String(site.port)];

function run(site, program, ...args) {
  return site.run(program, [...login(site), '-r', '0', site.isActive ? '-E' : '-F', ...args]);
}

function shell(site, command) {
  return site.run('ncftp', [...login(site), site.host], { input: `set confirm-close no\n${command}\nquit\n` });
}

export const ncftp = {
  name: 'ncftp',
  modes: ['passive', 'active'],
  securities: ['plain'],
  upload: (site, name) => run(site, 'ncftpput', '-V', '-C', site.host, site.localPath(name), `/${name}`),
  download: (site, name) => run(site, 'ncftpget', '-V', '-C', site.host, `/${name}`, site.localPath(name)),
  list: async (site, folder) => lines(await run(site, 'ncftpls', '-1', `ftp://${site.authority}/${folder}/`)),
  rename: (site, from, to) => shell(site, `rename ${from} ${to}`),
  remove: (site, name) => shell(site, `rm ${name}`),
  // Without -s, which turns sendfile() off, ncftpput 3.2.6 sends REST and then the whole file.
  resumeUpload: (site, name) => run(site, 'ncftpput', '-V', '-z', '-s', site.host, '/', name),
  resumeDownload: (site, name) => run(site, 'ncftpget', '-V', '-z', site.host, '.', name),
};
