let obscuredPassword;

async function run(site, ...args) {
  obscuredPassword ??= (await site.run('rclone', ['obscure', site.password])).trim();
  const env = {
    RCLONE_FTP_HOST: site.authority.replace(/:\d+$/, ''),
    RCLONE_FTP_PORT: site.port,
    RCLONE_FTP_USER: site.user,
    RCLONE_FTP_PASS: obscuredPassword,
    RCLONE_FTP_TLS: site.security === 'implicit',
    RCLONE_FTP_EXPLICIT_TLS: site.security === 'explicit',
    // By default rclone stores a trailing space as another character.
    RCLONE_FTP_ENCODING: 'Slash,Del,Ctl,Dot',
    SSL_CERT_FILE: site.caFile,
  };
  // Retries would hide a failure.
  return site.run('rclone', ['--retries=1', '--low-level-retries=1', ...args], { env });
}

export const rclone = {
  name: 'rclone',
  modes: ['passive'],
  securities: ['plain', 'explicit', 'implicit'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  sync: (site, from, to) => run(site, 'sync', '--create-empty-src-dirs', from, to),
  copy: (site, from, to) => run(site, 'copyto', from, to),
  copyFolder: (site, from, to, ...flags) => run(site, 'copy', ...flags, from, to),
  upload: (site, name) => run(site, 'copyto', site.localPath(name), `:ftp:${name}`),
  download: (site, name) => run(site, 'copyto', `:ftp:${name}`, site.localPath(name)),
  list: async (site, folder) => JSON.parse(await run(site, 'lsjson', `:ftp:${folder}`)).map(({ Name }) => Name),
  rename: (site, from, to) => run(site, 'moveto', `:ftp:${from}`, `:ftp:${to}`),
  remove: (site, name) => run(site, 'deletefile', `:ftp:${name}`),
};
