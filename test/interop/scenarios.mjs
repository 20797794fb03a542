import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { until } from '../support/servers.mjs';
import { expectFiles } from './support/files.mjs';

// Larger than a socket's first buffers, and no multiple of any block size.
const WHOLE = randomBytes(1_500_007);
const PART = WHOLE.subarray(0, 400_003);
const REST_LENGTH = WHOLE.length - PART.length;

const AWKWARD_NAMES = [
  'two  spaces.txt',
  ' leading space',
  'trailing space ',
  `it's "quoted"`,
  '[brackets] {braces}',
  '#hash! 100%; a&b',
  '-dash',
  'żółć 日本語 📷.jpg',
];

/**
 * Each scenario `needs` one method of a driver, starts from its `local` and `remote` files, and checks the outcome on
 * the disk. All but those marked `controlOnly` open a data connection.
 */
export const upload = {
  title: 'uploads',
  needs: 'upload',
  local: { 'file.bin': WHOLE },
  async run(client, site) {
    await client.upload(site, 'file.bin');
    expectFiles(site.remoteRoot, { 'file.bin': WHOLE });
  },
};

export const download = {
  title: 'downloads',
  needs: 'download',
  remote: { 'file.bin': WHOLE },
  async run(client, site) {
    await client.download(site, 'file.bin');
    expectFiles(site.localRoot, { 'file.bin': WHOLE });
  },
};

export const list = {
  title: 'lists',
  needs: 'list',
  remote: { 'folder/a.txt': 'a', 'folder/b c.txt': 'bc', 'folder/inner': null, 'outside.txt': 'x' },
  async run(client, site) {
    expect(await client.list(site, 'folder')).to.have.members(['a.txt', 'b c.txt', 'inner']);
  },
};

const rename = {
  title: 'renames',
  needs: 'rename',
  controlOnly: true,
  remote: { 'old.txt': 'contents' },
  async run(client, site) {
    await client.rename(site, 'old.txt', 'new.txt');
    expectFiles(site.remoteRoot, { 'new.txt': 'contents' });
    expect(site.uploads, 'uploads').to.deep.equal([]);
  },
};

const remove = {
  title: 'deletes',
  needs: 'remove',
  controlOnly: true,
  remote: { 'gone.txt': 'gone', 'kept.txt': 'kept' },
  async run(client, site) {
    await client.remove(site, 'gone.txt');
    expectFiles(site.remoteRoot, { 'kept.txt': 'kept' });
  },
};

const resumeUpload = {
  title: 'resumes an upload',
  needs: 'resumeUpload',
  local: { 'file.bin': WHOLE },
  remote: { 'file.bin': PART },
  async run(client, site) {
    await client.resumeUpload(site, 'file.bin');
    expectFiles(site.remoteRoot, { 'file.bin': WHOLE });
    expect(site.uploads).to.deep.equal([{ path: '/file.bin', bytes: REST_LENGTH }]);
  },
};

const resumeDownload = {
  title: 'resumes a download',
  needs: 'resumeDownload',
  local: { 'file.bin': PART },
  remote: { 'file.bin': WHOLE },
  async run(client, site) {
    await client.resumeDownload(site, 'file.bin');
    expectFiles(site.localRoot, { 'file.bin': WHOLE });
    // A client can have the whole file, and exit, before the server has heard so.
    await until(() => site.server.stats().activeTransfers === 0);
    expect(site.downloads).to.deep.equal([{ path: '/file.bin', bytes: REST_LENGTH }]);
  },
};

const uploadEmpty = {
  title: 'uploads an empty file',
  needs: 'upload',
  local: { empty: '' },
  async run(client, site) {
    await client.upload(site, 'empty');
    expectFiles(site.remoteRoot, { empty: '' });
    expect(site.uploads).to.deep.equal([{ path: '/empty', bytes: 0 }]);
  },
};

const downloadEmpty = {
  title: 'downloads an empty file',
  needs: 'download',
  remote: { empty: '' },
  async run(client, site) {
    await client.download(site, 'empty');
    expectFiles(site.localRoot, { empty: '' });
  },
};

const listEmpty = {
  title: 'lists an empty folder',
  needs: 'list',
  remote: { folder: null },
  async run(client, site) {
    expect(await client.list(site, 'folder')).to.deep.equal([]);
  },
};

export const everydayScenarios = [
  ...[upload, download, list, rename, remove, resumeUpload, resumeDownload],
  ...[uploadEmpty, downloadEmpty, listEmpty],
];

const filesNamed = (names, folder = '') => Object.fromEntries(names.map((name) => [folder + name, `in ${name}`]));

/** Leaves out the names that a driver says its client mangles in that operation. */
export function awkwardNameScenarios({ mangles = {} }) {
  const namesFor = (operation) => AWKWARD_NAMES.filter((name) => !mangles[operation]?.test(name));
  return [
    {
      ...upload,
      local: filesNamed(namesFor('upload')),
      async run(client, site) {
        for (const name of namesFor('upload')) await client.upload(site, name);
        expectFiles(site.remoteRoot, this.local);
      },
    },
    {
      ...download,
      remote: filesNamed(namesFor('download')),
      async run(client, site) {
        for (const name of namesFor('download')) await client.download(site, name);
        expectFiles(site.localRoot, this.remote);
      },
    },
    {
      ...list,
      remote: filesNamed(namesFor('list'), 'folder/'),
      async run(client, site) {
        expect(await client.list(site, 'folder')).to.have.members(namesFor('list'));
      },
    },
  ];
}
