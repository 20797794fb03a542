function run(site, applet, name, ...flags) {
  const login = ['-u', site.user, '-p', site.password, '-P', String(site.port)];
  return site.run('busybox', [applet, ...login, ...flags, '--', site.host, name, name]);
}

export const busybox = {
  name: 'BusyBox',
  modes: ['passive'],
  securities: ['plain'],
  hasIpv6: true,
  upload: (site, name) => run(site, 'ftpput', name),
  download: (site, name) => run(site, 'ftpget', name),
  resumeDownload: (site, name) => run(site, 'ftpget', name, '-c'),
};
