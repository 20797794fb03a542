import { once } from 'node:events';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import ssh2 from 'ssh2';
import Protocol from 'ssh2/lib/protocol/Protocol.js';
import { latch } from '../support/adapters.mjs';
import { launch, scratchFolder, serveLegacy, until } from '../support/servers.mjs';
import { keyPair } from './support/keys.mjs';
import { record, serveSftp, withSftp } from './support/servers.mjs';

const REFUSED = 'All configured authentication methods failed';
const HUNG_UP = /hung up|ECONNRESET|EPIPE/;
const outcome = (connecting) =>
  connecting.then(
    () => 'in',
    (error) => error.message,
  );
const withKey = (key) => ({ type: 'publickey', username: 'user', key });
const withPassword = (password) => ({ type: 'password', username: 'user', password });

function serveKeys(authorizedKeys, options) {
  const root = scratchFolder({ mine: '' });
  return serveSftp({ authenticateKey: ({ key }) => key.matches(authorizedKeys) && { root }, ...options });
}

/** Offers one key, and signs as `sign` says. */
function agent(publicKey, sign) {
  const methods = {
    getIdentities: (done) => done(null, [publicKey]),
    sign: (_key, data, _options, done) => sign(data, done),
  };
  return { authHandler: [{ type: 'agent', username: 'user', agent: Object.assign(new ssh2.BaseAgent(), methods) }] };
}

describe('an SFTP login with a password', () => {
  it('goes through authenticate, with the same events and counters as FTP', async () => {
    const seen = [];
    const root = scratchFolder();
    const authenticate = ({ username, password, connection }) =>
      seen.push([username, password, connection.protocol]) && password === 'secret' && { root };
    const { ssh, server } = await serveSftp({ authenticate });
    const [logins, failures] = [record(server, 'ftp:login'), record(server, 'ftp:login-failed')];
    expect([await outcome(ssh({ password: 'wrong' })), await outcome(ssh())]).to.deep.equal([REFUSED, 'in']);
    expect(seen).to.deep.equal([
      ['user', 'wrong', 'sftp'],
      ['user', 'secret', 'sftp'],
    ]);
    expect([logins.length, failures.length]).to.deep.equal([1, 1]);
    expect(logins[0].connection).to.include({ username: 'user', remoteAddress: '127.0.0.1', secure: true });
    expect(server.stats()).to.include({ logins: 1, failedLogins: 1, connections: 2 });
  });

  it('works through keyboard-interactive', async () => {
    const { ssh } = await serveSftp();
    const answering = (...answers) => ({
      authHandler: [{ type: 'keyboard-interactive', username: 'user', prompt: (...args) => args.at(-1)(answers) }],
    });
    const outcomes = [];
    for (const answers of [['secret'], ['wrong'], [], ['secret', 'more']])
      outcomes.push(await outcome(ssh(answering(...answers))));
    expect(outcomes).to.deep.equal(['in', REFUSED, REFUSED, REFUSED]);
  });

  it('never calls authenticate without a password', async () => {
    let calls = 0;
    const root = scratchFolder();
    const { ssh } = await serveSftp({ authenticate: () => ++calls && { root }, authenticateKey: () => false });
    expect(
      await outcome(ssh({ authHandler: [{ type: 'none', username: 'user' }, withKey(keyPair().private)] })),
    ).to.equal(REFUSED);
    // ssh2's client sends a change of password only when asked to, so this one is made to.
    const { prototype } = Protocol;
    const { authPassword } = prototype;
    prototype.authPassword = function (username, password) {
      authPassword.call(this, username, password, 'new');
    };
    const changing = await outcome(ssh());
    prototype.authPassword = authPassword;
    expect([changing, calls]).to.deep.equal([REFUSED, 0]);
  });

  it("goes through nodeftpd's login events and getRoot, and raises its file events", async () => {
    const events = [];
    const setUp = (connection) => {
      for (const name of ['file:stor', 'file:retr']) connection.on(name, (state) => events.push(`${name} ${state}`));
    };
    const { ssh, sftp, read } = await withSftp(await serveLegacy({ setUp }));
    expect([await outcome(ssh({ username: 'nobody' })), await outcome(ssh({ password: 'wrong' }))]).to.deep.equal([
      REFUSED,
      REFUSED,
    ]);
    const client = await sftp();
    expect([await client.upload('a', 'data'), read('a'), await client.text('a')]).to.deep.equal(['OK', 'data', 'data']);
    expect(events).to.deep.equal(['file:stor open', 'file:stor close', 'file:retr open', 'file:retr close']);
  });

  it('lets anonymous in only where FTP does', async () => {
    const { sftp } = await serveSftp({ anonymous: { root: scratchFolder({ a: 'a' }) } });
    const client = await sftp({ username: 'anonymous', password: 'guest' });
    expect([await client.text('a'), await client.upload('b', 'b')]).to.deep.equal(['a', 'PERMISSION_DENIED']);
    expect(await outcome((await serveSftp()).ssh({ username: 'anonymous', password: 'guest' }))).to.equal(REFUSED);
  });

  it('is refused, and the password kept from the log, when authenticate throws', async () => {
    const { ssh, logged } = await serveSftp({
      authenticate: ({ password }) => Promise.reject(new Error(`bad ${password}`)),
    });
    expect([await outcome(ssh()), logged(/bad /).length, logged(/secret/)]).to.deep.equal([REFUSED, 1, []]);
  });

  it('ends with the sixth wrong password, and the address is throttled for FTP too', async () => {
    const { ssh, server, logged } = await serveSftp({ loginFailureDelay: 1 });
    expect(
      await outcome(ssh({ authHandler: [...Array(6).fill(withPassword('wrong')), withPassword('secret')] })),
    ).to.match(HUNG_UP);
    expect([server.stats().failedLogins, logged(/freeLoginFailures/).length]).to.deep.equal([6, 1]);
  });

  it("shares an account's maxConnections with FTP", async () => {
    const { ssh, login } = await serveSftp({ account: { maxConnections: 1 } });
    await login();
    expect(await outcome(ssh())).not.to.equal('in');
  });

  it('leaves no login behind when the client goes while authenticate decides', async () => {
    const [entered, released] = [latch(), latch()];
    const root = scratchFolder();
    const authenticate = ({ connection }) => (
      entered.open(connection),
      released.then(() => ({ root, maxConnections: 1 }))
    );
    const { ssh, server } = await serveSftp({ authenticate });
    const first = outcome(ssh());
    (await entered).socket.destroy();
    await until(() => server.stats().activeConnections === 0);
    released.open();
    expect([await first, await outcome(ssh())]).to.satisfy(([one, two]) => HUNG_UP.test(one) && two === 'in');
  });
});

describe('an SFTP login with a key', () => {
  for (const type of ['ed25519', 'ecdsa', 'rsa']) {
    it(`gets the account that authenticateKey gives: ${type}`, async () => {
      const { sftp, ssh } = await serveKeys(keyPair(type).public);
      expect(await (await sftp({ privateKey: keyPair(type).private })).names()).to.deep.equal(['mine']);
      expect(await outcome(ssh({ privateKey: keyPair(type, 'other').private }))).to.equal(REFUSED);
    });
  }

  it('needs no authenticate, and then offers no password', async () => {
    const root = scratchFolder();
    const { ssh } = await withSftp(await launch(new FtpServer({ authenticateKey: () => ({ root }) }), root));
    let offered;
    const authHandler = (methods) => (methods ? ((offered = methods), withKey(keyPair().private)) : 'none');
    expect([await outcome(ssh({ authHandler })), offered]).to.deep.equal(['in', ['publickey']]);
  });

  it('is not offered without authenticateKey', async () => {
    expect(await outcome((await serveSftp()).ssh({ privateKey: keyPair().private }))).to.equal(REFUSED);
  });

  it('does not happen on a probe, nor with the signature of another key', async () => {
    const { ssh, server } = await serveKeys(keyPair().public);
    const other = ssh2.utils.parseKey(keyPair('ed25519', 'other').private);
    const forging = agent(keyPair().public, (data, done) => {
      expect(server.stats().logins).to.equal(0);
      done(null, other.sign(data));
    });
    expect([await outcome(ssh(forging)), server.stats().logins]).to.deep.equal([REFUSED, 0]);
  });

  it("does not count an agent's other keys as failures", async () => {
    const { ssh, server } = await serveKeys(keyPair().public);
    const others = Array.from({ length: 10 }, (_, index) => withKey(keyPair('ed25519', index).private));
    expect(await outcome(ssh({ authHandler: [...others, withKey(keyPair().private)] }))).to.equal('in');
    expect(server.stats()).to.include({ logins: 1, failedLogins: 0 });
  });

  it('counts one failure, with the key in the log, when a client leaves with no key accepted', async () => {
    const { ssh, server, logged } = await serveKeys('');
    const failed = once(server, 'ftp:login-failed');
    await outcome(ssh({ authHandler: [withKey(keyPair().private), withKey(keyPair('ecdsa').private)] }));
    expect([(await failed)[0].username, server.stats().failedLogins]).to.deep.equal(['user', 1]);
    expect(logged(/SHA256:/)).to.have.lengthOf(2);
  });

  it('ends after 32 requests', async () => {
    let calls = 0;
    const { ssh } = await serveSftp({ authenticateKey: () => void calls++ });
    expect(await outcome(ssh({ authHandler: () => withKey(keyPair().private) }))).to.match(HUNG_UP);
    expect(calls).to.be.within(1, 32);
  });

  it('says in the log why a restricted line does not match', async () => {
    const { ssh, logged } = await serveKeys(`from="10.*" ${keyPair().public}`);
    expect(await outcome(ssh({ privateKey: keyPair().private }))).to.equal(REFUSED);
    expect(logged(/from="10\.\*"/)).to.have.lengthOf(1);
  });

  it('is refused when the hook throws, or gives something that is no account', async () => {
    for (const authenticateKey of [() => Promise.reject(new Error('down')), () => ({ permissions: 'nonsense' })]) {
      const { ssh, errors } = await serveSftp({ authenticateKey });
      expect([await outcome(ssh({ privateKey: keyPair().private })), errors.length]).to.deep.equal([REFUSED, 1]);
    }
  });
});
