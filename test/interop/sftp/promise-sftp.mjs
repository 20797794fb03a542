import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import PromiseSftp from 'promise-sftp';
import { afterTest } from '../../support/clean-up.mjs';
import { until } from '../../support/servers.mjs';

function connected(operation) {
  return async (site, ...args) => {
    const client = new PromiseSftp();
    afterTest(() => client.destroy());
    const { host, port, user, password } = site;
    await client.connect({ host, port, user, password });
    const result = await operation(client, site, ...args);
    await client.end();
    return result;
  };
}

async function save(client, site, name, flags) {
  await pipeline(await client.get(name), fs.createWriteStream(site.localPath(name), { flags }));
}

export const promiseSftp = {
  name: 'promise-sftp',
  // Its ssh2, 0.5.5, cannot read keys in OpenSSH's present format.
  keyTypes: [],
  upload: connected((client, site, name) => client.put(site.localPath(name), name)),
  download: connected((client, site, name) => save(client, site, name, 'w')),
  list: connected(async (client, site, folder) => (await client.list(folder)).map(({ name }) => name)),
  rename: connected((client, site, from, to) => client.rename(from, to)),
  // Its `delete` is broken.
  remove: connected((client, site, name) => client.unlink(name)),
  resumeUpload: connected(async (client, site, name) => {
    await client.append(fs.createReadStream(site.localPath(name), { start: await client.size(name) }), name);
    // `append` resolves as soon as it has begun.
    await until(() => site.uploads.length > 0);
  }),
  resumeDownload: connected(async (client, site, name) => {
    await client.restart(site.localSize(name));
    await save(client, site, name, 'a');
  }),
};
