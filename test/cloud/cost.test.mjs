// Requests are money and latency.
import { expect } from 'chai';
import { serve } from '../support/servers.mjs';
import { CLOUDS } from './support/stores.mjs';

const SETTINGS = {
  'all permissions': {},
  'upload-only': { account: { permissions: 'upload-only' } },
  'a drop box': { account: { permissions: 'drop-box' } },
  'authorize and atomicUploads': { authorize: () => true, atomicUploads: true },
};

for (const [name, open] of Object.entries(CLOUDS)) {
  for (const [what, { account, ...options }] of Object.entries(SETTINGS)) {
    describe(`cost of a small upload: ${name}, ${what}`, () => {
      let cloud, client;
      beforeEach(async () => {
        cloud = await open();
        await cloud.put('home/old/taken.jpg', 'x');
        const fs = cloud.createFs({ prefix: 'home' });
        const settings = { createParentDirectories: true, afterUpload: () => {}, ...options };
        client = await (await serve({ account: { fs, ...account }, ...settings })).login();
      });

      async function requestsOf(path) {
        cloud.gateway.requests.length = 0;
        expect((await client.upload(`STOR ${path}`, 'data')).code, path).to.equal(226);
        return cloud.gateway.kinds();
      }

      it('is 2 requests in a folder that the connection knows', async () => {
        const mayRepeat = account?.permissions !== 'upload-only';
        await client.must('MKD made', 257);
        await client.must('CWD old', 250);
        for (const path of ['/top.jpg', 'new.jpg', ...(mayRepeat ? ['new.jpg', 'taken.jpg'] : []), '/made/a.jpg']) {
          expect((await requestsOf(path)).length, path).to.be.within(1, 2);
        }
      });

      it('is 6 requests into three new folders, and 2 from then on', async () => {
        expect((await requestsOf('a/b/c/first')).length).to.be.within(4, 6);
        for (const path of ['a/b/c/second', 'a/second']) expect((await requestsOf(path)).length).to.be.within(1, 2);
        expect(await cloud.keys()).to.include.members(['home/a/', 'home/a/b/', 'home/a/b/c/', 'home/a/b/c/first']);
      });
    });
  }

  describe(`what a login remembers: ${name}`, () => {
    it('never answers for the store, and never refuses a write', async () => {
      const cloud = await open();
      const [one, other] = await Promise.all(
        [0, 1].map(async () => (await serve({ account: { fs: cloud.createFs() } })).login()),
      );
      expect(await one.codes('MKD gone', 'MKD again', 'SIZE file', 'CWD folder')).to.deep.equal([257, 257, 550, 550]);
      expect(await other.codes('RMD gone', 'RMD again', 'MKD folder')).to.deep.equal([250, 250, 257]);
      await other.upload('STOR file', 'x');
      expect(await one.codes('CWD gone', 'MKD again', 'SIZE file')).to.deep.equal([550, 257, 213]);
      expect((await one.upload('STOR gone/file', 'x')).code).to.equal(550);
      expect((await one.upload('STOR folder/file', 'x')).code).to.equal(226);
      expect([(await one.upload('STOR folder', 'x')).code, await one.code('MKD file')]).to.deep.equal([550, 550]);
    });
  });
}
