import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import { parseStoredPassword, verifyPassword } from '../../build/cli/passwords.js';
import { afterTest } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { ftpd, run, MANY_STARTS_MS } from './support.mjs';

// Stored by users, so it must verify in every later release.
const HASH_OF_SECRET = '$scrypt$ln=15,r=8,p=1$0nHIu7/e47MwpnBtbgP1UQ$ZFdjqWdDtylI1X4MwCaxeNAvpXeABuqOGKVVp5NoXJs';

describe('the users file', () => {
  it('takes plain passwords, hashes, roots and permissions', async () => {
    const { stdout } = await run(['hash-password'], { input: 'pass wörd\r\n' });
    const users = [
      { username: 'plain', password: 'secret', root: 'home', comment: 'as ftp-srv has it' },
      { username: 'hashed', password: stdout.trim(), root: null, permissions: 'read-only' },
      { username: 'stored', password: HASH_OF_SECRET },
    ];
    const { attempt } = await ftpd(['--users', 'users'], { files: { users: JSON.stringify(users), 'home/mine': '' } });
    expect(await (await attempt('plain', 'secret')).list('NLST')).to.deep.equal(['mine']);
    expect(await (await attempt('hashed', 'pass wörd')).codes('CWD home', 'DELE mine')).to.deep.equal([250, 550]);
    expect(await attempt('stored', 'secret')).not.to.equal(false);
    for (const wrong of [
      ['plain', 'secre'],
      ['stored', HASH_OF_SECRET],
      ['unknown', ''],
      ['constructor', ''],
    ])
      expect(await attempt(...wrong)).to.equal(false);
  });

  const text = '[\r\n  { "username": "zoë", "password": "pässword" }\r\n]\r\n';
  const ENCODINGS = {
    'UTF-8 with a byte-order mark': Buffer.from(`\ufeff${text}`),
    'UTF-16LE': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    'UTF-16 without a mark': Buffer.from(text, 'utf16le'),
  };
  for (const [name, users] of Object.entries(ENCODINGS)) {
    it(`reads the same in ${name}`, async () => {
      expect(await (await ftpd(['--users', 'users'], { files: { users } })).attempt('zoë', 'pässword')).not.to.equal(
        false,
      );
    });
  }

  it('names the entry and the field of a mistake, and never the password', async () => {
    const second = (fields) =>
      JSON.stringify([
        { username: 'a', password: 'hunter2' },
        { username: 'b', password: 'hunter2', ...fields },
      ]);
    const MISTAKES = [
      [second({ password: 1234 }), 'entry 2 ("b"): "password" must be text'],
      [second({ password: '$scrypt$hunter2' }), 'entry 2 ("b"): "password" is a damaged hash'],
      [second({ username: 'b\0' }), '"username" must be a name'],
      [second({ username: 'a' }), 'entry 2: "username" repeats'],
      [second({ permissions: ['wirte'] }), 'entry 2 ("b"): "permissions" must be'],
      [second({ permission: 'read-only' }), 'entry 2 ("b"): "permission" is not a field'],
      [second({ premissions: 'read-only' }), '"premissions" is not a field (did you mean "permissions"?)'],
      [second({ deniedPaths: '*.exe' }), `"deniedPaths" must be a list of globs, not '*.exe'`],
      [second({ maxUploadSize: '1 GB' }), 'entry 2 ("b"): "maxUploadSize" must be a number of bytes'],
      [second({ allowedAddresses: ['::1', '10.0.0.*'] }), `CIDR ranges, not '10.0.0.*'`],
      [second({ allowedAddress: '10.0.0.1' }), '"allowedAddress" is not a field'],
      [second({ root: 'https://example.com/b' }), '"root" must be a folder, s3://'],
      [second({ root: 'missing' }), 'entry 2 ("b"), "root": Cannot serve'],
      ['[\n{ "username": "a",\n"password": hunter2 }\n]', 'not valid JSON at line 3'],
      ['[{ "username": "a", "password": "hunter2" },\n]', 'line 2; remove the comma'],
      ['// hunter2\n[]', 'line 1; JSON allows no comments'],
      ['[{ "root": "C:\\Users" }]', 'line 1; write each backslash twice'],
      [second({ root: 'C:\temp' }), '"root" holds a control character'],
      ['', 'users is empty.'],
      ['{}', 'must hold a list'],
      [Buffer.from(text, 'latin1'), 'neither UTF-8 nor UTF-16'],
    ];
    for (const [users, message] of MISTAKES) {
      const { code, stderr } = await run(['--users', 'users', '--port', '0'], { cwd: scratchFolder({ users }) });
      expect(code).to.equal(1);
      expect(stderr).to.include(message).and.not.include('hunter2');
    }
  }).timeout(MANY_STARTS_MS);

  it("warns of an empty password and of another program's hash, and still takes them as they are", async () => {
    const FOREIGN = [
      `$2b$10$${'a'.repeat(53)}`,
      '$argon2id$v=19$m=65536,t=3,p=4$c2FsdHNhbHQ$aGFzaGhhc2hoYXNoaGFzaA',
      `$6$saltsalt$${'b'.repeat(86)}`,
      `$apr1$saltsalt$${'c'.repeat(22)}`,
      `{SHA}${'d'.repeat(27)}=`,
      `pbkdf2_sha256$600000$salt$${'e'.repeat(43)}=`,
      'f'.repeat(64),
    ];
    const passwords = ['', ...FOREIGN, '$ecret$', 'correct horse battery staple', HASH_OF_SECRET];
    const users = JSON.stringify(passwords.map((password, index) => ({ username: `u${index}`, password })));
    const server = await ftpd(['--users', 'users'], { files: { users } });
    const warned = (problem) =>
      [...server.stdout.matchAll(new RegExp(`"(u\\d+)"\\): "password" ${problem}`, 'g'))].map(([, name]) => name);
    expect(warned('is empty')).to.deep.equal(['u0']);
    expect(warned("looks like another program's hash")).to.deep.equal(FOREIGN.map((_, index) => `u${index + 1}`));
    for (const hash of FOREIGN) expect(server.stdout).not.to.include(hash);
    expect([await server.attempt('u0', ''), await server.attempt('u1', FOREIGN[0])]).not.to.include(false);
    expect((await ftpd(['--password', FOREIGN[0]])).stdout).to.include("--password looks like another program's hash");
  });
});

describe('checking hashed passwords', () => {
  const stored = () => parseStoredPassword(HASH_OF_SECRET.replace('ln=15', 'ln=4'));
  const check = (password, hash, hasLeft = () => false) =>
    verifyPassword({ password, stored: hash, decoy: stored(), hasLeft });

  function countHashing() {
    const running = new Set();
    const count = { total: 0, atOnce: 0 };
    const hook = createHook({
      init(id, type) {
        if (type !== 'SCRYPTREQUEST') return;
        count.total++;
        count.atOnce = Math.max(count.atOnce, running.add(id).size);
      },
      before: (id) => running.delete(id),
    }).enable();
    afterTest(() => hook.disable());
    return count;
  }

  it('leaves half of the worker threads to the disk, however many clients log in', async () => {
    const count = countHashing();
    const results = await Promise.all(
      Array.from({ length: 50 }, (_, index) => check(`guess ${index}`, index % 2 ? stored() : undefined)),
    );
    expect([count.total, results.includes(true)]).to.deep.equal([50, false]);
    expect(count.atOnce).to.be.within(1, 2);
  });

  it('hashes a right password once, and a wrong one every time', async () => {
    const hash = parseStoredPassword(HASH_OF_SECRET);
    const count = countHashing();
    const results = [];
    for (const password of ['secret', 'secret', 'wrong', 'wrong', 'secret']) results.push(await check(password, hash));
    expect([results, count.total]).to.deep.equal([[true, true, false, false, true], 3]);
  });

  it("never lets the decoy's password into another account", async () => {
    const decoy = parseStoredPassword(HASH_OF_SECRET);
    for (const other of [undefined, 'plain']) {
      expect(await verifyPassword({ password: 'secret', stored: other, decoy, hasLeft: () => false })).to.equal(false);
    }
  });

  it('spends nothing on a client that has left', async () => {
    const count = countHashing();
    expect([await check('guess', stored(), () => true), count.total]).to.deep.equal([false, 0]);
  });
});
