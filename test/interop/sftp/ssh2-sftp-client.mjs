import fs from 'node:fs';
import SftpClient from 'ssh2-sftp-client';
import { afterTest } from '../../support/clean-up.mjs';

function connected(operation) {
  return async (site, ...args) => {
    const client = new SftpClient('test', {});
    afterTest(() => client.client.destroy());
    const { host, port, user: username, password, privateKey } = site;
    await client.connect({ host, port, username, password, privateKey });
    const result = await operation(client, site, ...args);
    await client.end();
    return result;
  };
}

export const ssh2SftpClient = {
  name: 'ssh2-sftp-client',
  upload: connected((client, site, name) => client.put(site.localPath(name), name)),
  download: connected((client, site, name) => client.get(name, site.localPath(name))),
  list: connected(async (client, site, folder) => (await client.list(folder)).map(({ name }) => name)),
  rename: connected((client, site, from, to) => client.rename(from, to)),
  remove: connected((client, site, name) => client.delete(name)),
  resumeUpload: connected(async (client, site, name) =>
    client.append(fs.createReadStream(site.localPath(name), { start: (await client.stat(name)).size }), name),
  ),
  resumeDownload: connected((client, site, name) =>
    client.get(name, site.localPath(name), {
      readStreamOptions: { start: site.localSize(name) },
      writeStreamOptions: { flags: 'a' },
    }),
  ),
};

export const ssh2SftpClientFast = {
  name: 'ssh2-sftp-client, fastPut and fastGet',
  upload: connected((client, site, name) => client.fastPut(site.localPath(name), name)),
  download: connected((client, site, name) => client.fastGet(name, site.localPath(name))),
};
