import { once } from 'node:events';
import { expect } from 'chai';
import { attributes, flags } from '../sftp/support/packets.mjs';
import { REPLACE } from '../sftp/support/client.mjs';
import { record, serveSftp } from '../sftp/support/servers.mjs';
import { certificate } from '../support/certificates.mjs';
import { serve } from '../support/servers.mjs';

const only = ({ server }) => server.connections()[0];

describe('disconnect() over FTP', () => {
  it('gives an idle client the reason, on one line', async () => {
    const served = await serve({ tlsOptions: await certificate() });
    const client = await served.loginTls();
    only(served).disconnect('Goodbye\r\n230 now');
    expect([(await client.reply()).text, await client.remainingCodes()]).to.deep.equal(['421 Goodbye??230 now', []]);
    expect(served.errors).to.deep.equal([]);
  });

  it('turns a client away before the greeting, and does nothing once it has gone', async () => {
    const served = await serve();
    served.server.on('client:connected', (connection) => connection.disconnect());
    const departure = once(served.server, 'ftp:disconnect');
    const client = await served.connect();
    expect([client.greeting.code, await client.remainingCodes()]).to.deep.equal([421, []]);
    (await departure)[0].connection.disconnect('Again');
    expect(served.logged(/Again/)).to.deep.equal([]);
  });

  it('cuts an upload off, and runs no command that was waiting', async () => {
    const served = await serve({ atomicUploads: true });
    const uploads = record(served.server, 'ftp:upload');
    const client = await served.login();
    (await client.begin('STOR a')).write('abc');
    client.write('MKD later');
    await once(served.server, 'ftp:progress');
    only(served).disconnect('Removed');
    expect([await client.remainingCodes(), uploads, served.names()]).to.deep.equal([[426, 421], [], []]);
  });

  it('lets a transfer finish within graceMs, and no longer', async () => {
    const served = await serve();
    for (const [graceMs, codes] of [
      [Infinity, [226, 421]],
      [1, [426, 421]],
    ]) {
      const client = await served.login();
      const data = await client.begin('STOR a');
      served.server.connections().at(-1).disconnect('Changed', { graceMs });
      if (graceMs > 1) data.end('abc');
      expect(await client.remainingCodes()).to.deep.equal(codes);
    }
    await served.login();
    expect(() => only(served).disconnect('Changed', { graceMs: -1 })).to.throw("'graceMs' of disconnect() takes");
  });

  it('holds an upload to graceMs after its control connection has closed', async () => {
    const served = await serve({ stallTimeout: 0, dataConnectionTimeout: 600_000 });
    const client = await served.login();
    const data = await client.begin('STOR a');
    const connection = only(served);
    client.socket.resetAndDestroy();
    await once(served.server, 'ftp:disconnect');
    connection.disconnect('Changed', { graceMs: 1 });
    await once(data.resume(), 'close');
  });

  it('confirms the upload whose hook calls it', async () => {
    const served = await serve({ afterUpload: ({ connection }) => connection.disconnect('One is enough') });
    const client = await served.login();
    expect([(await client.upload('STOR a', 'abc')).code, await client.remainingCodes()]).to.deep.equal([226, [421]]);
  });

  it('does not wait for ever for a hook', async () => {
    const served = await serve({ authorize: ({ connection }) => new Promise(() => connection.disconnect()) });
    expect(await (await served.login()).code('MKD a')).to.equal(421);
  });
});

describe('disconnect() over SFTP', () => {
  it('ends an idle client, and abandons an open upload', async () => {
    const served = await serveSftp({ atomicUploads: true, logLevel: 2 });
    const uploads = record(served.server, 'ftp:upload');
    const client = await served.sftp();
    const handle = await client.open('a', REPLACE);
    await client.write(handle, 0, Buffer.from('abc'));
    only(served).disconnect('Removed');
    expect(await client.status('CLOSE', handle)).to.equal('GONE');
    await served.server.shutdown();
    expect([uploads, served.names()]).to.deep.equal([[], []]);
    expect(served.logged(/closed it, saying "Removed"/)).to.have.length(1);
  });

  it('leaves a client nothing but its open files during graceMs', async () => {
    const served = await serveSftp({ files: { other: '' } });
    const client = await served.sftp();
    const handle = await client.open('a.tmp', REPLACE);
    only(served).disconnect('Changed', { graceMs: Infinity });
    expect((await client.send('REMOVE', 'other')).message).to.equal('Changed');
    expect((await client.send('OPEN', 'a.tmp', flags('READ'), attributes())).status).to.equal('FAILURE');
    await client.write(handle, 0, Buffer.from('abc'));
    await client.must('CLOSE', handle);
    await client.must('RENAME', 'a.tmp', 'a');
    await client.closed;
    expect([served.names(), served.read('a')]).to.deep.equal([['a', 'other'], 'abc']);
  });

  it('cuts an open file off after graceMs', async () => {
    const served = await serveSftp({ files: { a: 'abc' } });
    const client = await served.sftp();
    const handle = await client.open('a');
    only(served).disconnect('Changed', { graceMs: 1 });
    await client.closed;
    expect((await client.read(handle, 0, 3)).status).to.equal('GONE');
  });

  it('confirms the upload whose hook calls it', async () => {
    const served = await serveSftp({ afterUpload: ({ connection }) => connection.disconnect() });
    const client = await served.sftp();
    expect(await client.upload('a', 'abc')).to.equal('OK');
    await client.closed;
  });
});

describe('disconnect() during a login', () => {
  it('lets nobody in, in either protocol', async () => {
    const served = await serveSftp({
      authenticate({ connection }) {
        connection.disconnect('No', { graceMs: Infinity });
        return { root: served.root };
      },
    });
    expect(await (await served.connect()).codes('USER user', 'PASS secret')).to.deep.equal([331, 421]);
    expect(await served.ssh().catch(() => 'refused')).to.equal('refused');
    expect(served.server.stats().logins).to.equal(0);
  });
});
