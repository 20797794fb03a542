import { expect } from 'chai';
import { allowsAddress } from '../../build/core/settings/allowed-addresses.js';
import { keyPair } from '../sftp/support/keys.mjs';
import { record, serveSftp } from '../sftp/support/servers.mjs';
import { dial, RawClient } from '../support/raw-client.mjs';
import { serve, serveLegacy } from '../support/servers.mjs';

const attempt = async (client, password = 'secret') =>
  (await client.code('USER user')) && client.send(`PASS ${password}`);

describe('allowedAddresses', () => {
  it('takes addresses and ranges of both families', () => {
    for (const [allowedAddresses, address, expected] of [
      [['192.0.2.1'], '192.0.2.1', true],
      [['192.0.2.1'], '192.0.2.10', false],
      ['192.0.2.0/25', '192.0.2.127', true],
      ['192.0.2.0/25', '192.0.2.128', false],
      [['::ffff:192.0.2.1'], '192.0.2.1', true],
      [['192.0.2.1', ' 2001:DB8::/32 '], '2001:db8::7', true],
      [['fe80::/10'], 'fe80::1%eth0', true],
      [['::/0'], '192.0.2.1', false],
      [['0.0.0.0/0'], '2001:db8::7', false],
      [['0.0.0.0/0', '::/0'], '', false],
      [[], '192.0.2.1', false],
    ])
      expect(allowsAddress({ allowedAddresses }, address), `${address} in ${allowedAddresses}`).to.equal(expected);
  });

  it('refuses as for a wrong password, with passwords and keys, and logs the reason', async () => {
    const account = { allowedAddresses: ['192.0.2.0/24'] };
    const served = await serveSftp({ account, authenticateKey: () => ({ root: served.root, ...account }) });
    const failures = record(served.server, 'ftp:login-failed');
    const client = await served.connect();
    expect(await attempt(client)).to.deep.equal(await attempt(client, 'wrong'));
    for (const options of [{}, { privateKey: keyPair().private }])
      expect(await served.ssh(options).catch(({ level }) => level)).to.equal('client-authentication');
    expect([failures.length, served.server.stats().logins]).to.deep.equal([4, 0]);
    expect(served.logged(/^Refused user from 127.0.0.1, by the account's allowedAddresses$/)).to.have.length(3);
  });

  it('goes by the address that a trusted proxy reports', async () => {
    const account = { allowedAddresses: ['192.0.2.1', '127.0.0.1'] };
    const { port } = await serve({ account, trustedProxies: ['127.0.0.1'] });
    const codes = [];
    for (const source of ['192.0.2.1', '192.0.2.2']) {
      const client = new RawClient(await dial(port));
      await client.must(`PROXY TCP4 ${source} 127.0.0.1 1234 21`, 220);
      codes.push((await attempt(client)).code);
    }
    expect(codes).to.deep.equal([230, 530]);
  });

  it('holds for anonymous logins and for the login events', async () => {
    const account = { root: '.', allowedAddresses: '192.0.2.1' };
    const anonymous = await (await serve({ anonymous: account })).connect();
    expect(await anonymous.codes('USER ftp', 'PASS')).to.deep.equal([331, 530]);
    const setUp = (connection) =>
      connection.prependListener('command:pass', (_, success) => success('user', null, account));
    expect((await attempt(await (await serveLegacy({ setUp })).connect())).code).to.equal(530);
  });

  it("logs a field of a program's own that looks like it, and lets the user in as release 1.1 did", async () => {
    const served = await serve({ account: { allowed_addresses: ['10.0.0.1'] } });
    await served.login();
    expect(served.logged(/'allowed_addresses' is ignored. Did you mean 'allowedAddresses'/)).to.have.length(1);
  });

  it('refuses the login for a bad entry, and names it', async () => {
    for (const [account, message] of [
      [{ allowedAddresses: ['127.0.0.1', '10.0.0.0/33'] }, "CIDR ranges, not '10.0.0.0/33'"],
      [{ allowedAddresses: '127.0.0.1,10.0.0.1' }, "not '127.0.0.1,10.0.0.1'"],
      [{ allowedAddresses: ['localhost'] }, "not 'localhost'"],
      [{ allowedAddresses: ['::ffff:10.0.0.0/8'] }, "not '::ffff:10.0.0.0/8'"],
      [{ allowedAddresses: '' }, "not ''"],
    ]) {
      const served = await serve({ account });
      expect((await attempt(await served.connect())).code).to.equal(530);
      expect(served.errors[0].message).to.include(message);
    }
  });
});
