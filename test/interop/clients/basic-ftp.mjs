import { basicFtp as logIn } from '../../support/servers.mjs';

const SECURE = { plain: false, explicit: true, implicit: 'implicit' };

function connected(operation) {
  return async (site, ...args) => {
    const { host, user, password, ca } = site;
    const client = await logIn(site.port, {
      host,
      user,
      password,
      secure: SECURE[site.security],
      secureOptions: { ca },
    });
    return operation(client, site, ...args);
  };
}

export const basicFtp = {
  name: 'basic-ftp',
  modes: ['passive'],
  securities: ['plain', 'explicit', 'implicit'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  upload: connected((client, site, name) => client.uploadFrom(site.localPath(name), name)),
  download: connected((client, site, name) => client.downloadTo(site.localPath(name), name)),
  list: connected(async (client, site, folder) => (await client.list(folder)).map(({ name }) => name)),
  rename: connected((client, site, from, to) => client.rename(from, to)),
  remove: connected((client, site, name) => client.remove(name)),
  resumeUpload: connected(async (client, site, name) =>
    client.appendFrom(site.localPath(name), name, { localStart: await client.size(name) }),
  ),
  resumeDownload: connected((client, site, name) =>
    client.downloadTo(site.localPath(name), name, site.localSize(name)),
  ),
};
