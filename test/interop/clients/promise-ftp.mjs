import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import PromiseFtp from 'promise-ftp';
import { afterTest } from '../../support/clean-up.mjs';

function connected(operation) {
  return async (site, ...args) => {
    const client = new PromiseFtp();
    afterTest(() => client.destroy());
    const { host, port, user, password, ca } = site;
    await client.connect({ host, port, user, password, secure: site.security === 'explicit', secureOptions: { ca } });
    const result = await operation(client, site, ...args);
    await client.end();
    return result;
  };
}

async function save(client, site, name, flags) {
  await pipeline(await client.get(name), fs.createWriteStream(site.localPath(name), { flags }));
}

export const promiseFtp = {
  name: 'promise-ftp',
  modes: ['passive'],
  // With `secure: 'implicit'` it neither encrypts data connections nor sends PROT C.
  securities: ['plain', 'explicit'],
  hasIpv6: true,
  resumesSessionsOf: ['TLSv1.2', 'TLSv1.3'],
  // Its parser takes a leading space for part of the gap before the name.
  mangles: { list: /^ / },
  upload: connected((client, site, name) => client.put(site.localPath(name), name)),
  download: connected((client, site, name) => save(client, site, name, 'w')),
  list: connected(async (client, site, folder) => (await client.list(folder)).map(({ name }) => name)),
  rename: connected((client, site, from, to) => client.rename(from, to)),
  remove: connected((client, site, name) => client.delete(name)),
  resumeUpload: connected(async (client, site, name) =>
    client.append(fs.createReadStream(site.localPath(name), { start: await client.size(name) }), name),
  ),
  resumeDownload: connected(async (client, site, name) => {
    await client.restart(site.localSize(name));
    await save(client, site, name, 'a');
  }),
};
