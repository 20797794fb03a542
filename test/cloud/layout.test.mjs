// The keys in a bucket are a stored format. A change that breaks these tests breaks existing buckets.
import { expect } from 'chai';
import { call, CLOUDS, logIn, outcome, rename } from './support/stores.mjs';

/** What 1.0.0 left on Ceph and on Azurite after MKD, STOR and a rename. It set no metadata. */
const WRITTEN_BY_1_0 = {
  '2030/': '',
  '2030/01/': '',
  '2030/01/a b+c%20é.txt': 'awkward',
  'empty/': '',
  'to/': '',
  'to/📷.jpg': 'picture',
  zero: '',
};

for (const [name, open] of Object.entries(CLOUDS)) {
  describe(`layout: ${name}`, () => {
    let cloud;
    beforeEach(async () => (cloud = await open()));

    it('stores a file under its path, a folder as an empty object ending in a slash, and nothing else', async () => {
      const client = await logIn(cloud.createFs({ prefix: 'users/alice' }));
      await client.must('MKD 2030', 257);
      await client.upload('STOR 2030/a b+c%20é.txt', 'contents');
      expect(await cloud.keys()).to.deep.equal(['users/alice/2030/', 'users/alice/2030/a b+c%20é.txt']);
      expect(await cloud.get('users/alice/2030/')).to.have.length(0);
      expect(String(await cloud.get('users/alice/2030/a b+c%20é.txt'))).to.equal('contents');
    });

    it('opens a bucket that 1.0.0 has written', async () => {
      for (const [path, contents] of Object.entries(WRITTEN_BY_1_0)) await cloud.put(`users/alice/${path}`, contents);
      const client = await logIn(cloud.createFs({ prefix: 'users/alice' }));
      const read = {};
      for (const folders = ['']; folders.length > 0;) {
        const folder = folders.pop();
        if (folder) read[folder] = '';
        for (const line of await client.list(`MLSD /${folder}`)) {
          const path = folder + line.slice(line.indexOf(' ') + 1);
          if (line.includes('type=dir;')) folders.push(`${path}/`);
          else read[path] = String((await client.download(`RETR /${path}`)).data);
        }
      }
      expect(read).to.deep.equal(WRITTEN_BY_1_0);
      expect([await rename(client, '2030', 'to/2030'), await client.code('RMD empty')]).to.deep.equal([250, 250]);
    });

    it('ignores a slash at either end of the prefix, and needs no prefix', async () => {
      for (const [index, prefix] of ['p', 'p/', '/p/', '', '/', undefined].entries()) {
        await call(cloud.createFs({ prefix }), 'writeFile', `/${index}`, 'x');
      }
      expect(await cloud.keys()).to.deep.equal(['3', '4', '5', 'p/0', 'p/1', 'p/2']);
    });

    it('shows folders that have no marker, and keeps them when they empty', async () => {
      await cloud.put('a/b/file', 'x');
      const client = await logIn(cloud.createFs());
      expect(await client.codes('CWD a/b', 'DELE file', 'CWD /a/b', 'CWD /')).to.deep.equal([250, 250, 250, 250]);
      expect(await cloud.keys()).to.deep.equal(['a/b/']);
      expect(await client.codes('RMD a/b', 'RMD a')).to.deep.equal([250, 250]);
      expect(await cloud.keys()).to.deep.equal([]);
    });

    it('shows a name that is both object and folder as the folder, and can still fetch the object', async () => {
      await cloud.put('both', 'object');
      await cloud.put('both/file', 'x');
      const client = await logIn(cloud.createFs());
      expect((await client.list('LIST')).map((line) => line[0])).to.deep.equal(['d']);
      expect(String((await client.download('RETR both')).data)).to.equal('object');
      await client.must('CWD both', 250);
    });

    it('keeps every path inside the prefix', async () => {
      await cloud.put('alice2/secret', 'secret');
      await cloud.put('alice', 'an object named like the prefix');
      const fs = cloud.createFs({ prefix: 'alice' });
      expect(await call(fs, 'readdir', '/')).to.deep.equal([]);
      for (const path of ['2/secret', '../alice2/secret', '/%2e%2e/alice2/secret', '/..\\alice2\\secret']) {
        expect(await outcome(call(fs, 'readFile', path)), path).to.be.oneOf(['ENOENT', 'EINVAL']);
      }
      for (const method of ['readFile', 'unlink']) expect(await outcome(call(fs, method, '/'))).to.equal('EISDIR');
      expect(await outcome(call(fs, 'writeFile', '/..', 'x'))).to.equal('EISDIR');
      expect(await outcome(call(fs, 'rename', '/', '/a'))).to.equal('EPERM');
      expect(await outcome(call(fs, 'rmdir', '/'))).to.equal('EPERM');
      await call(fs, 'writeFile', '/../../up', 'x');
      expect(await cloud.keys()).to.deep.equal(['alice', 'alice/up', 'alice2/secret']);
    });

    it('refuses, without a request, names that the store would alter', async () => {
      const fs = cloud.createFs();
      const onAzure = name === 'Azure' ? ['a\\b', 'dot.', 'dot./file', '...', 'a\u0085'] : [];
      for (const path of ['a\nb', 'a\0', 'a\ud800', 'a\uffff', ...onAzure]) {
        expect(await outcome(call(fs, 'writeFile', path, 'x')), path).to.equal('EINVAL');
      }
      const tooLong = name === 'Azure' ? ['a'.repeat(1024), 'a/'.repeat(254)] : ['é'.repeat(512)];
      for (const path of tooLong) expect(await outcome(call(fs, 'mkdir', path))).to.equal('ENAMETOOLONG');
      expect(cloud.gateway.kinds()).to.deep.equal([]);
    });

    it('copies nothing when a renamed folder would hold too long a key', async () => {
      const deep = `${'d'.repeat(199)}/`.repeat(5);
      await cloud.put(`a/${deep}file`, 'x');
      await cloud.put('a/short', 'x');
      expect(await rename(await logIn(cloud.createFs()), 'a', 'b'.repeat(50))).to.equal(550);
      expect(cloud.gateway.kinds()).to.not.include('copy');
    });
  });
}
