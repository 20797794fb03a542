let obscuredPassword;

async function run(site, ...args) {
  if (site.password) obscuredPassword ??= (await site.run('rclone', ['obscure', site.password])).trim();
  const env = {
    RCLONE_SFTP_HOST: site.host,
    RCLONE_SFTP_PORT: site.port,
    RCLONE_SFTP_USER: site.user,
    RCLONE_SFTP_KNOWN_HOSTS_FILE: site.knownHostsFile,
    ...(site.keyFile ? { RCLONE_SFTP_KEY_FILE: site.keyFile } : { RCLONE_SFTP_PASS: obscuredPassword }),
  };
  // Retries would hide a failure.
  return site.run('rclone', ['--retries=1', '--low-level-retries=1', ...args], { env });
}

export const rclone = {
  name: 'rclone',
  run,
  upload: (site, name) => run(site, 'copyto', site.localPath(name), `:sftp:${name}`),
  download: (site, name) => run(site, 'copyto', `:sftp:${name}`, site.localPath(name)),
  list: async (site, folder) => JSON.parse(await run(site, 'lsjson', `:sftp:${folder}`)).map(({ Name }) => Name),
  rename: (site, from, to) => run(site, 'moveto', `:sftp:${from}`, `:sftp:${to}`),
  remove: (site, name) => run(site, 'deletefile', `:sftp:${name}`),
};
