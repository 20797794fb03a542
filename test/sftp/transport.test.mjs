// What clients that were written against OpenSSH's server, or long ago, expect of the SSH layer.
import { once } from 'node:events';
import { expect } from 'chai';
import { serve } from '../support/servers.mjs';
import { call, RawSftp } from './support/client.mjs';
import { hostKeys } from './support/keys.mjs';
import { openSftp, serveSftp } from './support/servers.mjs';

const failureOf = (promise) =>
  promise.then(
    () => 'none',
    ({ message }) => message,
  );

describe('a request on a channel', () => {
  for (const [method, ...args] of [
    ['exec', 'id -u'],
    ['shell', false],
    ['subsys', 'netconf'],
  ]) {
    it(`for ${method} that wants no reply is ended with an exit status, and frees its channel`, async () => {
      const ssh = await (await serveSftp()).ssh();
      const name = method === 'subsys' ? 'subsystem' : method;
      const send = ssh._protocol[name];
      for (let count = 0; count < 12; count++) {
        const channel = await new Promise((resolve) => {
          ssh._protocol[name] = (id, ...rest) => {
            send.call(ssh._protocol, id, ...rest.slice(0, -1), false);
            resolve(Object.values(ssh._chanMgr._channels).find((each) => each?.outgoing?.id === id));
          };
          ssh[method](...args, () => {});
        });
        const [[status]] = await Promise.all(['exit', 'end', 'close'].map((event) => once(channel.resume(), event)));
        expect(status).to.equal(1);
      }
      ssh._protocol[name] = send;
      await (await RawSftp.over(ssh)).must('REALPATH', '.');
    });
  }

  it('is refused while SFTP runs there, which is all that a keepalive needs', async () => {
    const { client } = await openSftp();
    const isRefused = new Promise((resolve) => client.channel._callbacks.push(resolve));
    client.ssh._protocol.env(client.channel.outgoing.id, 'LANG', 'C', true);
    expect(await isRefused).to.equal(true);
    await client.must('REALPATH', '.');
  });
});

describe('legacyAlgorithms', () => {
  const OLD = { kex: ['diffie-hellman-group14-sha1'], cipher: ['aes256-cbc'], hmac: ['hmac-sha1'] };

  it('lets an old client in, and leaves a new one its own choice', async () => {
    const { ssh, sftp } = await serveSftp({ legacyAlgorithms: true, files: { a: 'a' } });
    expect(await (await sftp({ algorithms: OLD })).text('a')).to.equal('a');
    const modern = await ssh();
    modern._protocol.rekey();
    const [{ kex, cs }] = await once(modern, 'handshake');
    expect([kex, cs.cipher]).to.deep.equal(['curve25519-sha256@libssh.org', 'aes128-gcm@openssh.com']);
    await call(modern, 'subsys', 'sftp');
  });

  for (const [algorithms, line, legacyAlgorithms] of [
    [OLD, /no key exchange algorithm in common\. It offers diffie-hellman-group14-sha1,.*option legacyAlgorithms/],
    [{ cipher: ['aes128-cbc', 'aes256-cbc'] }, /no cipher .* offers aes128-cbc,aes256-cbc\. The option legacyAlg/],
    [{ serverHostKey: ['ssh-rsa'] }, /no host key .* offers ssh-rsa\. .*RSA key.*legacyAlgorithms/],
    [{ ...OLD, hmac: ['hmac-md5'] }, /no MAC .* offers hmac-md5\. Even legacyAlgorithms/, true],
    [{ compress: ['zlib'] }, /no compression .* offers zlib\. Turn/],
  ]) {
    it(`logs the offer of a client that insists on ${Object.values(algorithms).join(' ')}`, async () => {
      const { ssh, logged, server } = await serveSftp({ legacyAlgorithms });
      const left = once(server, 'client:connected').then(([connection]) => once(connection, 'close'));
      expect(await failureOf(ssh({ algorithms }))).to.include('no matching');
      await left;
      expect(logged(line)).to.have.lengthOf(1);
    });
  }

  it('must be a boolean, on an SFTP listener', async () => {
    const { server } = await serve();
    const start = (options) => failureOf(server.start({ port: 0, host: '127.0.0.1', ...options }));
    expect(await start({ legacyAlgorithms: true })).to.include("is for the protocol 'sftp'");
    expect(await start({ protocol: 'sftp', hostKeys: hostKeys(), legacyAlgorithms: 'no' })).to.include('true or false');
  });
});
