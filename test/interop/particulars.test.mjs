// What only one client does, and so has no place among the shared scenarios.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { ftplib } from './clients/ftplib.mjs';
import { jsftp } from './clients/jsftp.mjs';
import { lftp } from './clients/lftp.mjs';
import { rclone } from './clients/rclone.mjs';
import { expectFiles } from './support/files.mjs';
import { settingsOf } from './support/settings.mjs';
import { openSite } from './support/site.mjs';

const TREE = {
  'top.bin': randomBytes(300_001),
  '.hidden': 'hidden',
  'empty file': '',
  'empty folder': null,
  'a/one.txt': 'one\r\ntwo\n',
  'a/b c/żółć 📷.bin': randomBytes(70_001),
};
const LONG_AGO = new Date('2019-03-04T05:06:07Z');

function backdate(root, name) {
  fs.utimesSync(path.join(root, name), LONG_AGO, LONG_AGO);
}

function expectBackdated(root, name) {
  expect(fs.statSync(path.join(root, name)).mtime, `the time of ${name}`).to.deep.equal(LONG_AGO);
}

function itInEverySetting(client, title, files, test) {
  describe(`${client.name} ${title}`, () => {
    for (const setting of settingsOf(client)) {
      it(setting.title, async () => {
        const site = await openSite(setting, files);
        await test(site);
        expect(site.modesUsed(), 'data modes').to.deep.equal([site.mode]);
      });
    }
  });
}

itInEverySetting(lftp, 'mirrors to the server', { local: TREE, remote: { 'stale/file': 'x' } }, async (site) => {
  backdate(site.localRoot, 'top.bin');
  await lftp.script(site, 'mirror --reverse --delete --no-perms . /');
  expectFiles(site.remoteRoot, TREE);
  expectBackdated(site.remoteRoot, 'top.bin');
});

itInEverySetting(lftp, 'mirrors from the server', { local: { 'stale/file': 'x' }, remote: TREE }, async (site) => {
  backdate(site.remoteRoot, 'top.bin');
  await lftp.script(site, 'mirror --delete / .');
  expectFiles(site.localRoot, TREE);
  expectBackdated(site.localRoot, 'top.bin');
});

const COMPRESSIBLE = randomBytes(500_000).toString('hex');

itInEverySetting(lftp, 'uploads and downloads in MODE Z', { local: { up: COMPRESSIBLE } }, async (site) => {
  await lftp.script(site, 'set ftp:use-mode-z yes', 'put up', 'get up -o down');
  expectFiles(site.remoteRoot, { up: COMPRESSIBLE });
  expectFiles(site.localRoot, { up: COMPRESSIBLE, down: COMPRESSIBLE });
  const modesAndTransfers = site.commands().filter((command) => /^(MODE|STOR|RETR)/.test(command));
  expect(modesAndTransfers).to.deep.equal(['MODE Z', 'STOR up', 'RETR up']);
});

itInEverySetting(
  rclone,
  'syncs to the server, then copies nothing',
  { local: TREE, remote: { stale: 'x' } },
  async (site) => {
    backdate(site.localRoot, 'top.bin');
    await rclone.sync(site, '.', ':ftp:');
    expectFiles(site.remoteRoot, TREE);
    expectBackdated(site.remoteRoot, 'top.bin');

    const firstRun = site.commands().length;
    await rclone.sync(site, '.', ':ftp:');
    const verbs = site
      .commands()
      .slice(firstRun)
      .map((command) => command.split(' ')[0]);
    expect(verbs).to.include('MLSD');
    expect(verbs.filter((verb) => /^(STOR|APPE|RETR|DELE|MFMT)$/.test(verb))).to.deep.equal([]);
    expectFiles(site.remoteRoot, TREE);
  },
);

itInEverySetting(rclone, 'syncs from the server, then copies nothing', { remote: TREE }, async (site) => {
  await rclone.sync(site, ':ftp:', '.');
  expectFiles(site.localRoot, TREE);

  const firstRun = site.downloads.length;
  await rclone.sync(site, ':ftp:', '.');
  expect(site.downloads.slice(firstRun)).to.deep.equal([]);
});

itInEverySetting(ftplib, 'reads facts with mlsd()', { remote: { 'a; b=c': 'four', inner: null } }, async (site) => {
  backdate(site.remoteRoot, 'a; b=c');
  const facts = await ftplib.call(site, 'mlsd');
  expect(facts).to.have.all.keys('a; b=c', 'inner');
  expect(facts['a; b=c']).to.deep.equal({ type: 'file', size: '4', modify: '20190304050607' });
  expect(facts.inner.type).to.equal('dir');
});

// Without TLS, Python sends ABOR as urgent data.
itInEverySetting(ftplib, 'stops a download with abort()', { remote: { large: '' } }, async (site) => {
  // Sparse, and far more than the socket buffers hold, so the transfer is still running.
  fs.truncateSync(path.join(site.remoteRoot, 'large'), 256 * 1024 * 1024);
  const { replies, namesAfterwards } = await ftplib.call(site, 'abort_download', 'large');
  expect(replies.map((reply) => reply.slice(0, 3))).to.deep.equal(['426', '226']);
  expect(namesAfterwards).to.deep.equal(['large']);
  expect(site.downloads).to.deep.equal([]);
});

itInEverySetting(jsftp, 'lists over a data connection', { remote: { 'folder/b c.txt': 'four' } }, async (site) => {
  expect(await jsftp.longListing(site, 'folder')).to.match(/^-.* 4 .* b c\.txt\r\n$/);
});
