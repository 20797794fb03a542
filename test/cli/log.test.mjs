import { expect } from 'chai';
import { ftpd } from './support.mjs';

async function doEverything(server) {
  await server.attempt('mallory', 'guess');
  const client = await server.attempt();
  await client.upload('STOR Büro', 'abc');
  await client.upload('STOR missing/a', 'abc');
  await client.codes('MKD d', 'RMD d', 'RNFR Büro', 'RNTO b', 'DELE b');
  await server.prints(/Deleted.*\n/);
}

describe("the command's log", () => {
  it('has one record with fields for each thing that a client does', async () => {
    const server = await ftpd(['--password', 'secret', '--log-format', 'json']);
    await doEverything(server);
    const [banner, ...records] = server.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(banner).to.include({ event: 'listening', url: `ftp://127.0.0.1:${server.port}/`, username: 'user' });
    const expected = [
      { event: 'login-failed', level: 'warn', username: 'mallory' },
      { event: 'login' },
      { event: 'upload', path: '/Büro', bytes: 3, confirmed: true },
      { event: 'upload-failed', level: 'warn', path: '/missing/a' },
      { event: 'mkdir', path: '/d' },
      { event: 'rmdir', path: '/d' },
      { event: 'rename', from: '/Büro', path: '/b' },
      { event: 'delete', path: '/b' },
    ];
    expect(records.map(({ event }) => event)).to.deep.equal(expected.map(({ event }) => event));
    for (const [index, fields] of expected.entries()) {
      expect(records[index]).to.include({
        level: 'info',
        address: '127.0.0.1',
        protocol: 'ftp',
        username: 'user',
        ...fields,
      });
    }
    expect(records[3].cause).to.match(/no such file/i);
  });

  it('has the id of its connection in each record, up to the closing one', async () => {
    const server = await ftpd([
      '--password',
      'secret',
      '--log-format',
      'json',
      '--log-level',
      'trace',
      '--on-upload',
      'echo hi',
    ]);
    const client = await server.attempt();
    await client.upload('STOR a', 'abc');
    await client.send('QUIT');
    await Promise.all([server.prints(/"disconnect".*\n/), server.prints(/"hook-output".*\n/)]);
    const records = server.stdout.match(/^.*"(address|hook-output)".*/gm).map((line) => JSON.parse(line));
    expect([...new Set(records.map(({ connection }) => connection))].join()).to.match(/^[\da-f]{8}$/);
    expect(records.find(({ event }) => event === 'disconnect')).to.include({
      level: 'info',
      reason: 'the client sent QUIT',
      uploads: 1,
      bytesUploaded: 3,
    });
  });

  it('says in text who changed what', async () => {
    const server = await ftpd(['--password', 'secret']);
    await doEverything(server);
    expect(server.stdout).to.include('info  <127.0.0.1> user: Renamed /Büro to /b\n').and.include('user: Deleted /b\n');
  });

  it('garbles neither names nor words at debug, and holds no password', async () => {
    const server = await ftpd(['--password', 'e', '--log-level', 'trace']);
    await (await server.attempt('user', 'e')).code('SIZE Büro');
    await server.prints(/>> 550/);
    expect(server.stdout).to.include('SIZE Büro').and.include('user logged in').and.not.include('PASS e');
  });

  it('marks an upload whose client did not wait, in the log and for the hook', async () => {
    const hook = `"${process.execPath}" -p "'confirmed: ' + process.env.FTPD_UPLOAD_CONFIRMED"`;
    const server = await ftpd(['--password', 'secret', '--on-upload', hook]);
    const client = await server.attempt();
    const data = await client.begin('STOR a');
    client.socket.resetAndDestroy();
    // A round trip, by which time the server has seen the reset.
    await server.attempt();
    data.end('whole');
    await server.prints(/confirmed: false\n[^]*user uploaded \/a \(5 B, .*, unconfirmed\)/);
  });
});
