import { once } from 'node:events';
import fs from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import JsFtp from 'jsftp';
import { afterTest } from '../../support/clean-up.mjs';

function connected(operation) {
  return async (site, ...args) => {
    const client = new JsFtp({ host: site.host, port: site.port, user: site.user, pass: site.password });
    afterTest(() => client.destroy());
    const call = (method, ...values) => promisify(client[method]).call(client, ...values);
    const work = async () => {
      await call('auth', site.user, site.password);
      const result = await operation(call, site, ...args);
      // jsftp reports a transfer as done without waiting for its 226. The reply to QUIT comes after that.
      await call('raw', 'QUIT');
      return result;
    };
    return Promise.race([work(), once(client, 'error').then(([error]) => Promise.reject(error))]);
  };
}

async function save(call, site, name, flags) {
  await pipeline(await call('get', name), fs.createWriteStream(site.localPath(name), { flags }));
}

export const jsftp = {
  name: 'jsftp',
  modes: ['passive'],
  securities: ['plain'],
  listsOverControl: true,
  // Its parser trims names.
  mangles: { list: /^ | $/ },
  upload: connected((call, site, name) => call('put', fs.readFileSync(site.localPath(name)), name)),
  download: connected((call, site, name) => save(call, site, name, 'w')),
  list: connected(async (call, site, folder) => (await call('ls', folder)).map(({ name }) => name)),
  longListing: connected((call, site, folder) => call('list', folder)),
  rename: connected((call, site, from, to) => call('rename', from, to)),
  remove: connected((call, site, name) => call('raw', 'DELE', name)),
  resumeUpload: connected(async (call, site, name) => {
    const size = Number((await call('raw', 'SIZE', name)).text.slice(4));
    await call('raw', 'REST', size);
    await call('put', fs.readFileSync(site.localPath(name)).subarray(size), name);
  }),
  resumeDownload: connected(async (call, site, name) => {
    await call('raw', 'REST', site.localSize(name));
    await save(call, site, name, 'a');
  }),
};
