import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { IS_WINDOWS, itOnPosix } from '../support/platform.mjs';
import { serve } from '../support/servers.mjs';

const OLD = new Date('2001-02-03T16:05:06Z');
// Windows keeps only whether a file may be written.
const [MODE, LETTERS] = IS_WINDOWS ? ['666', '-rw-rw-rw-'] : ['640', '-rw-r-----'];

async function serveOldFile(options) {
  const served = await serve({ files: { 'd/a.txt': 'abc' }, ...options });
  fs.chmodSync(path.join(served.root, 'd/a.txt'), 0o640);
  fs.utimesSync(path.join(served.root, 'd/a.txt'), OLD, OLD);
  return { ...served, client: await served.login() };
}

describe('listings', () => {
  it('show the year of old files and the UTC time of recent ones', async () => {
    const { client, root } = await serveOldFile();
    expect(await client.list('list -la d')).to.deep.equal([`${LETTERS} 1 ftp ftp            3 Feb 03  2001 a.txt`]);
    const recent = new Date(new Date().setUTCHours(-2, 7));
    fs.utimesSync(path.join(root, 'd/a.txt'), recent, recent);
    expect((await client.list('LIST -a -l d'))[0]).to.match(/ 22:07 a\.txt$/);
  });

  it('come as EPLF, or from a function', async () => {
    expect(await (await serveOldFile({ listFormat: 'ep' })).client.list('LIST d')).to.deep.equal([
      `+r,s3,m981216306,up${MODE},\ta.txt`,
    ]);
    const listFormat = async (entry) =>
      `${entry.name}|${entry.size}|${entry.isDirectory()}|${entry.mtime.getTime()}\r\n`;
    expect(await (await serveOldFile({ listFormat })).client.list('LIST d')).to.deep.equal([
      `a.txt|3|false|${OLD.getTime()}`,
    ]);
  });

  it('give facts in MLSD and MLST, as chosen by OPTS', async () => {
    const { client } = await serveOldFile({ permissions: 'read-only' });
    expect(await client.list('MLSD d')).to.deep.equal([
      `type=file;size=3;modify=20010203160506;perm=r;UNIX.mode=0${MODE}; a.txt`,
    ]);
    expect((await client.send('OPTS MLST Size;type;colour;')).text).to.equal('200 MLST OPTS type;size;');
    expect((await client.send('MLST d/a.txt')).lines[1]).to.equal(' type=file;size=3; /d/a.txt');
    expect((await client.send('FEAT')).lines).to.include(' MLST type*;size*;modify;perm;UNIX.mode;');
    expect([(await client.download('MLSD d/a.txt')).code, (await client.download('MLSD missing')).code]).to.deep.equal([
      501, 550,
    ]);
  });

  it('match wildcards in the last segment of the argument only', async () => {
    const files = { 'd/a.csv': '', 'd/b.csv': '', 'd/c.txt': '' };
    const client = await (await serve({ files })).login();
    expect(await client.list('NLST d/*.csv')).to.deep.equal(['d/a.csv', 'd/b.csv']);
    expect(await client.list('NLST /d/?.t*t')).to.deep.equal(['/d/c.txt']);
    expect(await client.list('NLST */a.csv')).to.deep.equal([]);
  });

  itOnPosix('take a wildcard in the current folder, or any with noWildcards, as it is', async () => {
    const files = { 'st*r/x': '', 'stir/y': '' };
    const client = await (await serve({ files })).login();
    await client.must('CWD st*r', 250);
    expect(await client.list('NLST')).to.deep.equal(['x']);
    expect(await (await (await serve({ files, noWildcards: true })).login()).list('NLST st*r')).to.deep.equal([
      'st*r/x',
    ]);
  });

  it('sort case-blind, or not at all', async () => {
    const files = { b: '', A: '', C: '', _x: '', é: '' };
    expect(await (await (await serve({ files })).login()).list('NLST')).to.deep.equal(['_x', 'A', 'b', 'C', 'é']);
    const { login, root } = await serve({ files, dontSortFilenames: true });
    expect(await (await login()).list('NLST')).to.deep.equal(fs.readdirSync(root));
  });

  itOnPosix('pass over dangling links and names that are not UTF-8', async () => {
    const { login, root } = await serve({ files: { fine: 'abc' } });
    fs.symlinkSync('nowhere', path.join(root, 'dangling'));
    fs.symlinkSync('loop', path.join(root, 'loop'));
    fs.symlinkSync('fine', path.join(root, 'link'));
    if (process.platform === 'linux') fs.writeFileSync(Buffer.from(`${root}/caf\xe9`, 'latin1'), '');
    const rows = await (await login()).list('MLSD');
    expect(rows.map((row) => row.replace(/modify.*; /, ''))).to.deep.equal([
      'type=file;size=3;fine',
      'type=file;size=3;link',
    ]);
  });

  describe('of many files', function () {
    // Windows is slow to make and remove them.
    this.timeout(120_000);
    const files = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`f${index}`, '']));

    it('are complete, on the data and on the control connection', async () => {
      const client = await (await serve({ files })).login();
      const sorted = Object.keys(files).sort();
      expect((await client.list('LIST')).map((row) => row.split(' ').at(-1))).to.deep.equal(sorted);
      expect((await client.send('STAT .')).lines.slice(1, -1).map((row) => row.split(' ').at(-1))).to.deep.equal(
        sorted,
      );
    });

    it('never end in success when they are cut short', async () => {
      const client = await (
        await serve({ files, listFormat: ({ name }) => (name === 'f999' ? JSON.parse('') : name) })
      ).login();
      expect((await client.download('LIST')).code).to.equal(451);
      expect(await client.code('STAT .')).to.equal(0);
    });
  });
});
