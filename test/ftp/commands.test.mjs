import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import iconv from 'iconv-lite';
import { IS_WINDOWS, itOnPosix } from '../support/platform.mjs';
import { serve } from '../support/servers.mjs';

const AWKWARD_NAMES = [
  ' lead',
  'two  words',
  "it's",
  '[a]',
  '{a,b}',
  '#1',
  '!not',
  '😀',
  '-foo',
  '100%',
  '150 ok',
  'a;b=c',
  ...(IS_WINDOWS ? [] : ['trail ', '"quoted"', 'a\\b']),
];

describe('commands', () => {
  it('take verbs and keywords in any case, with spaces after them', async () => {
    const client = await (await serve()).login();
    const lines = [
      'type i',
      'TYPE a n',
      'Type L 8 ',
      'opts utf8 on ',
      'mode s',
      'stru f  ',
      'noop ',
      'NOOP\t',
      'epsv all',
    ];
    expect(await client.codes(...lines)).to.deep.equal(lines.map(() => 200));
    expect(
      await client.codes('pwd  ', 'TYPE E', 'MODE B', 'STRU R', 'TYPE', 'DELE', 'REST -1', 'REST 0'),
    ).to.deep.equal([257, 504, 504, 504, 501, 501, 501, 350]);
  });

  it('answer the harmless ones before login, and a refused AUTH changes nothing', async () => {
    const { connect, server } = await serve();
    const client = await connect();
    const lines = [
      'OPTS UTF8 ON',
      'FEAT',
      'SYST',
      'HELP',
      'CLNT Camera 2',
      'HOST ftp.example.com',
      'HOST a b',
      'AUTH TLS',
      'AUTH KERBEROS',
      'PWD',
    ];
    expect(await client.codes(...lines)).to.deep.equal([200, 211, 215, 214, 200, 220, 501, 502, 504, 530]);
    await client.login();
    expect(server.connections()[0]).to.include({ clientName: 'Camera 2', virtualHost: 'ftp.example.com' });
    expect(await client.code('HOST late')).to.equal(503);
  });

  it('include the X aliases', async () => {
    const client = await (await serve()).login();
    expect(await client.codes('XMKD d', 'XCWD d', 'XPWD', 'XCUP', 'XRMD d')).to.deep.equal([257, 250, 257, 250, 250]);
  });

  for (const name of AWKWARD_NAMES) {
    it(`all work on the name ${JSON.stringify(name)}`, async () => {
      const { login, names } = await serve({
        permissions: ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'],
      });
      const client = await login();
      await client.must(`MKD ${name}`, 257);
      await client.must(`CWD ${name}`, 250);
      expect((await client.send('PWD')).text).to.include(`"/${name.replaceAll('"', '""')}"`);
      await client.upload(`STOR ${name}`, 'ab');
      await client.upload(`APPE ${name}`, 'c');
      expect(names(name)).to.deep.equal([name]);
      expect((await client.download(`RETR ${name}`)).data.toString()).to.equal('abc');
      expect(await client.list('NLST')).to.deep.equal([name]);
      const typed = name.startsWith('-') ? `./${name}` : name;
      expect(await client.list(`NLST ${typed}`)).to.deep.equal([typed]);
      const verbs = [
        'SIZE',
        'MDTM',
        'MLST',
        'XMD5',
        'HASH',
        'MFMT 20200101000000',
        'SITE CHMOD 600',
        'RNFR',
        'RNTO',
        'DELE',
      ];
      expect(await client.codes(...verbs.map((verb) => `${verb} ${name}`))).to.deep.equal([
        213, 213, 250, 250, 213, 213, 200, 350, 250, 250,
      ]);
      expect(await client.codes('CDUP', `RMD ${name}`)).to.deep.equal([250, 250]);
    });
  }

  it('set and tell times in UTC', async () => {
    const { login, root } = await serve({ files: { a: '' } });
    const client = await login();
    expect((await client.send('MFMT 20210304230607 a')).text).to.equal('213 Modify=20210304230607; a');
    expect(fs.statSync(path.join(root, 'a')).mtime.toISOString()).to.equal('2021-03-04T23:06:07.000Z');
    expect((await client.send('MDTM a')).text).to.equal('213 20210304230607');
    expect(
      await client.codes('MFMT 20210230000000 a', 'MFMT 2021 a', 'MFMT 20210304230607', 'MFMT 20210304230607 b'),
    ).to.deep.equal([501, 501, 501, 550]);
  });

  itOnPosix('change a mode without the set-id bits', async () => {
    const { login, root } = await serve({ files: { a: '' }, permissions: ['chmod'] });
    expect(await (await login()).codes('site chmod 6750 a', 'SITE CHMOD u+x a', 'SITE EXEC a')).to.deep.equal([
      200, 501, 502,
    ]);
    expect(fs.statSync(path.join(root, 'a')).mode & 0o7777).to.equal(0o750);
  });

  it('rename only after RNFR, and once', async () => {
    const client = await (await serve({ files: { a: '' } })).login();
    expect(await client.codes('RNTO b', 'RNFR a', 'RNTO b', 'RNTO c')).to.deep.equal([503, 350, 250, 503]);
  });

  it('start afresh after REIN', async () => {
    const client = await (await serve({ files: { 'd/a': 'abc' } })).login();
    await client.codes('CWD d', 'MODE Z', 'REST 1', 'EPSV ALL');
    expect(await client.codes('REIN', 'PWD')).to.deep.equal([220, 530]);
    await client.login();
    await client.must('PASV', 227);
    expect((await client.download('RETR d/a')).data.toString()).to.equal('abc');
  });

  it('create parents only with createParentDirectories', async () => {
    const strict = await (await serve()).login();
    expect([await strict.code('MKD a/b'), (await strict.upload('STOR a/b', '')).code]).to.deep.equal([550, 550]);
    const { login, read } = await serve({ createParentDirectories: true });
    const client = await login();
    expect([await client.code('MKD a/b/c'), (await client.upload('STOR a/x/y/z', 'deep')).code]).to.deep.equal([
      257, 226,
    ]);
    expect(read('a/x/y/z')).to.equal('deep');
  });

  it('come after a greeting of text or lines', async () => {
    expect((await (await (await serve({ greeting: 'Hello' })).connect()).greeting).lines).to.deep.equal(['220 Hello']);
    const { greeting } = await (await serve({ greeting: ['One\nTwo', '220 Three'] })).connect();
    expect(greeting.lines).to.deep.equal(['220-One', '220-Two', '220 220 Three']);
  });
});

describe('checksums', () => {
  const data = Buffer.alloc(3_000_000, 'checksum');
  const hex = (algorithm, bytes = data) => createHash(algorithm).update(bytes).digest('hex');

  it('answer each command in its own format', async () => {
    const client = await (await serve({ files: { big: data, digits: '123456789', empty: '' } })).login();
    const expected = {
      'XMD5 big': `250 ${hex('md5').toUpperCase()}`,
      'XSHA big': `250 ${hex('sha1').toUpperCase()}`,
      'XSHA1 big': `250 ${hex('sha1').toUpperCase()}`,
      'XSHA256 big': `250 ${hex('sha256').toUpperCase()}`,
      'XSHA512 big': `250 ${hex('sha512').toUpperCase()}`,
      'XCRC digits': '250 CBF43926',
      'XCRC empty': '250 00000000',
      'XMD5 "digits" 2 5': `250 ${hex('md5', '345').toUpperCase()}`,
      'MD5 big': `251 big ${hex('md5').toUpperCase()}`,
      'HASH big': `213 SHA-256 0-2999999 ${hex('sha256')} big`,
      'opts hash md5': '200 MD5',
      'OPTS HASH': '200 MD5',
      'HASH digits': `213 MD5 0-8 ${hex('md5', '123456789')} digits`,
    };
    for (const [line, text] of Object.entries(expected)) expect((await client.send(line)).text).to.equal(text);
    expect((await client.send('FEAT')).lines).to.include(' HASH SHA-256;SHA-512;SHA-1;MD5*;CRC32');
    expect(await client.codes('OPTS HASH ROT13', 'HASH missing', 'XMD5 /')).to.deep.equal([501, 550, 550]);
  });
});

describe('FEAT and HELP', () => {
  it('list only what the connection may use', async () => {
    const full = await (await serve()).login();
    expect((await full.send('FEAT')).lines)
      .to.include.members([' EPSV', ' MFMT', ' MODE Z', ' REST STREAM', ' SIZE', ' UTF8'])
      .and.not.include(' AUTH TLS');
    expect((await full.send('HELP')).text)
      .to.match(/ XMKD/)
      .and.not.match(/AUTH/);
    expect((await full.send('HELP retr')).text).to.equal('214 Syntax: RETR <path>');
    expect((await full.send('SITE HELP')).text).not.to.include('CHMOD');

    const limited = await (
      await serve({ account: { permissions: 'upload-only', deniedCommands: ['mkd', 'MODE'] } })
    ).login();
    expect((await limited.send('FEAT')).text).not.to.match(/MLST|HASH|SIZE|MODE|XCRC/);
    expect((await limited.send('HELP')).text)
      .to.match(/STOR/)
      .and.not.match(/RETR|MKD|DELE|LIST/);
    expect(await limited.code('HELP RETR')).to.equal(502);
  });

  it('do not promise MLST where MLSD is shut out', async () => {
    const client = await (await serve({ deniedCommands: ['MLSD'] })).login();
    expect((await client.send('FEAT')).text).not.to.include('MLST');
  });
});

describe('custom commands', () => {
  it('run behind the gates, and show in FEAT and HELP', async () => {
    const commands = {
      xecho: { needsLogin: false, feature: 'XECHO', run: ({ argument }) => ({ code: 200, text: [argument, 'done'] }) },
      'SITE WHERE': {
        syntax: '<path>',
        run: async ({ argument, resolvePath }) => ({ code: 200, text: (await resolvePath(argument, 'read')).path }),
      },
      'SITE OPEN': { needsLogin: false, run: () => ({ code: 200, text: 'Open' }) },
      XBAD: { run: () => 'text' },
    };
    const { connect, errors } = await serve({ commands, deniedPaths: ['secret'] });
    const client = await connect();
    expect((await client.send('XECHO hi')).lines).to.deep.equal(['200-hi', '200 done']);
    expect(await client.codes('SITE WHERE a', 'SITE OTHER', 'SITE OPEN')).to.deep.equal([530, 530, 200]);
    await client.login();
    expect((await client.send('site where ../a/./b')).text).to.equal('200 /a/b');
    expect(await client.codes('SITE WHERE secret', 'SITE WHERE', 'XBAD')).to.deep.equal([550, 501, 451]);
    expect(errors[0].message).to.include('{ code, text }');
    expect((await client.send('FEAT')).lines).to.include(' XECHO');
    expect((await client.send('HELP SITE')).lines).to.include(' SITE WHERE <path>');
  });
});

describe('encodings', () => {
  for (const [encoding, name] of [
    ['gbk', '照片'],
    ['shift_jis', '表ソ'],
    ['windows-1252', 'ÿcafé€'],
  ]) {
    it(`store and list ${encoding} names, until a client asks for UTF-8`, async () => {
      const { login, names } = await serve({ encoding });
      const client = await login();
      await client.upload(iconv.encode(`STOR ${name}`, encoding), '');
      expect(names()).to.deep.equal([name]);
      expect((await client.download('NLST')).data).to.deep.equal(iconv.encode(`${name}\r\n`, encoding));
      expect((await client.send('FEAT')).lines).not.to.include(' UTF8');
      await client.must('OPTS UTF8 ON', 200);
      expect(await client.list(`NLST ${name}`)).to.deep.equal([name]);
    });
  }

  for (const encoding of ['utf-8', 'shift_jis']) {
    it(`refuse a name that is not valid ${encoding}, and name the option`, async () => {
      const { login, names } = await serve({ encoding });
      const reply = await (await login()).upload(Buffer.from('STOR caf\xe9', 'latin1'), 'x');
      expect(reply.text).to.match(/^501 .*encoding option/);
      expect(names()).to.deep.equal([]);
    });
  }
});
