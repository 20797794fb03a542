import { once } from 'node:events';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import { certificate } from '../support/certificates.mjs';
import { dial, RawClient } from '../support/raw-client.mjs';
import { serve } from '../support/servers.mjs';

const LOOPBACK = { port: 0, host: '127.0.0.1' };
const refusal = (port) => dial(port).catch((error) => error.code);

async function withBothKinds(options) {
  const served = await serve({ tlsOptions: await certificate(), ...options });
  const { port: ftpsPort } = await served.server.start({ ...LOOPBACK, protocol: 'ftps' });
  return { ...served, ftpsPort, connectFtps: () => RawClient.connect(ftpsPort, { implicitTls: {} }) };
}

describe('several listeners', () => {
  it('serve the same accounts and counters, and the first stays server.server', async () => {
    const { server, port, loginTls, connectFtps } = await withBothKinds();
    await (await loginTls()).upload('STOR a', 'abc');
    expect((await (await (await connectFtps()).login()).download('RETR a')).data.toString()).to.equal('abc');
    expect(server.connections().map(({ protocol, secure }) => [protocol, secure])).to.deep.equal([
      ['ftp', true],
      ['ftps', true],
    ]);
    expect(server.stats()).to.include({ logins: 2, uploads: 1, downloads: 1 });
    expect(server.server.address().port).to.equal(port);
  });

  it('share the limits and the throttle', async () => {
    const options = { maxConnections: 2, freeLoginFailures: 1, loginFailureDelay: 600_000, loginTimeout: 1500 };
    const { connect, connectFtps } = await withBothKinds(options);
    const [plain, secure] = [await connect(), await connectFtps()];
    expect((await connect()).greeting.code).to.equal(421);
    await plain.codes('USER a', 'PASS wrong');
    expect(await secure.codes('USER a', 'PASS secret')).to.deep.equal([331, 421]);
  });

  it('all stop at shutdown, and at close', async () => {
    const drained = await withBothKinds();
    const client = await drained.connectFtps();
    await drained.server.shutdown();
    expect(await client.remainingCodes()).to.deep.equal([421]);
    const closed = await withBothKinds();
    await new Promise((resolve) => closed.server.close(resolve));
    for (const port of [drained.port, drained.ftpsPort, closed.port, closed.ftpsPort]) {
      expect(await refusal(port)).to.equal('ECONNREFUSED');
    }
  });

  it('may start at once, follow implicitTls by default, and be shut down meanwhile', async () => {
    const server = new FtpServer({ authenticate: () => false, tlsOptions: await certificate(), implicitTls: true });
    const [first, second] = await Promise.all([server.start(LOOPBACK), server.start({ ...LOOPBACK, protocol: 'ftp' })]);
    const clients = [await RawClient.connect(first.port, { implicitTls: {} }), await RawClient.connect(second.port)];
    expect(clients.map(({ greeting }) => greeting.code)).to.deep.equal([220, 220]);
    const third = server.start(LOOPBACK);
    await server.shutdown();
    expect(await refusal((await third).port)).to.equal('ECONNREFUSED');
  });

  it('carry on when one more cannot start', async () => {
    const { server, port, login } = await serve();
    const failure = (options) => server.start({ ...LOOPBACK, ...options }).catch((error) => error.message);
    expect(await failure({ port })).to.include('EADDRINUSE');
    expect(await failure({ protocol: 'ftps' })).to.include("needs 'tlsOptions'");
    expect(await failure({ protocol: 'gopher' })).to.include("'protocol' takes one of");
    expect(await (await login()).code('NOOP')).to.equal(200);
  });

  it('leave listen() its usual protocol after a restart', async () => {
    const server = new FtpServer({ authenticate: () => false, tlsOptions: await certificate() });
    await server.start({ ...LOOPBACK, protocol: 'ftps' });
    server.close();
    await once(server.listen(0, '127.0.0.1'), 'listening');
    expect((await RawClient.connect(server.server.address().port)).greeting.code).to.equal(220);
    await server.shutdown();
  });
});
