import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { startNode } from '../support/processes.mjs';
import { closed, dial, RawClient, readAll } from '../support/raw-client.mjs';
import { freeRange, isPortFree, scratchFolder, serve, until } from '../support/servers.mjs';

describe('passive ports', () => {
  it('come from the range, at random, passing over a busy one', async () => {
    const range = await freeRange(20);
    const squatter = net.createServer().listen(range.pasvPortRangeStart, '127.0.0.1');
    afterTest(() => squatter.close());
    const client = await (await serve({ ...range, pasvPortRangeEnd: `${range.pasvPortRangeEnd}` })).login();
    const ports = [];
    for (let round = 0; round < 40; round++) {
      const data = await client.openData();
      ports.push(data.remotePort);
    }
    expect(Math.min(...ports)).to.be.above(range.pasvPortRangeStart);
    expect(Math.max(...ports)).to.be.at.most(range.pasvPortRangeEnd);
    expect(new Set(ports.slice(1).map((port, index) => port - ports[index])).size).to.be.above(5);
  });

  const WAYS_OUT = {
    'a transfer': async (client, port) => Promise.all([readAll(await dial(port)), client.send('LIST')]),
    QUIT: (client) => client.send('QUIT'),
    'a reset': (client) => client.socket.resetAndDestroy(),
    'a close while the transfer waits': async (client) => client.send('LIST').then(() => client.socket.destroy()),
    'the timeout': () => {},
  };
  for (const [name, leave] of Object.entries(WAYS_OUT)) {
    it(`are released by ${name}`, async () => {
      const { login } = await serve({
        ...(await freeRange(1)),
        dataConnectionTimeout: name === 'the timeout' ? 100 : 0,
      });
      const client = await login();
      const port = await client.passivePort();
      expect(await isPortFree(port)).to.equal(false);
      await leave(client, port);
      await until(() => isPortFree(port));
    });
  }

  it('serve one client again and again through a single port, also after a PASV it did not use', async () => {
    const client = await (await serve({ ...(await freeRange(1)), files: { a: '' } })).login();
    for (let round = 0; round < 5; round++) {
      await client.passivePort();
      expect([(await client.download('RETR missing')).code, await client.list('NLST')]).to.deep.equal([550, ['a']]);
    }
  });

  it('are not hoarded by a client that repeats PASV', async () => {
    const client = await (await serve()).login();
    const ports = [];
    for (let round = 0; round < 20; round++) ports.push(await client.passivePort());
    const free = await Promise.all(ports.map(isPortFree));
    expect(free.filter((isFree) => !isFree).length).to.be.within(1, 3);
  });

  it('drop a stranger without disturbing the client, unless allowForeignDataAddress is on', async () => {
    const { login, logged } = await serve({ files: { a: 'A' } });
    const client = await login();
    const port = await client.passivePort();
    await client.must('RETR a', 150);
    expect(await readAll(await dial(port, { localAddress: '127.0.0.2' }))).to.have.length(0);
    expect((await readAll(await dial(port))).toString()).to.equal('A');
    expect(logged(/127\.0\.0\.2.*allowForeignDataAddress/)).to.have.length(1);

    const open = await (await serve({ files: { a: 'A' }, allowForeignDataAddress: true })).login();
    const received = readAll(await open.openData({ localAddress: '127.0.0.2' }));
    expect([await open.code('RETR a'), (await received).toString()]).to.deep.equal([150, 'A']);
  });

  it('never hand a late connection the transfer of the next client', async () => {
    const { login } = await serve({ ...(await freeRange(1)), files: { a: 'A' } });
    const [first, second] = [await login(), await login()];
    const port = await first.passivePort();
    const download = second.download('RETR a');
    await first.codes('ABOR', 'NOOP');
    expect(await readAll(await dial(port))).to.have.length(0);
    expect((await download).data.toString()).to.equal('A');
  });

  for (const [name, addressOf] of Object.entries({
    'one address': () => '127.0.0.1',
    'many addresses': (index) => `127.0.1.${index + 1}`,
  })) {
    it(`take 200 simultaneous uploads from ${name} through 4 ports`, async () => {
      const { login, read } = await serve(await freeRange(4));
      const clients = await Promise.all(
        Array.from({ length: 200 }, (_, index) => login({ localAddress: addressOf(index) })),
      );
      const sockets = await Promise.all(clients.map((client, index) => client.begin(`STOR ${index}`)));
      sockets.forEach((socket, index) => socket.end(`from ${index}`));
      for (const [index, client] of clients.entries())
        expect([(await client.reply()).code, read(`${index}`)]).to.deep.equal([226, `from ${index}`]);
    });
  }

  it('give 425 when none comes free', async () => {
    const range = await freeRange(1);
    const squatter = net.createServer().listen(range.pasvPortRangeStart, '127.0.0.1');
    afterTest(() => squatter.close());
    const { login, logged } = await serve({ ...range, dataConnectionTimeout: 50 });
    const clients = [await login(), await login(), await login()];
    expect(await Promise.all(clients.map((client) => client.codes('PASV', 'NOOP')))).to.deep.equal(
      Array(3).fill([425, 200]),
    );
    expect(logged(/pasvPortRangeStart/)).to.have.length(3);
  });

  it('are announced at pasvHost, and explained when nobody comes', async () => {
    const pasvHost = async ({ remoteAddress }) => (remoteAddress === '127.0.0.2' ? '192.168.7.7' : 'localhost');
    const { login, logged } = await serve({ pasvHost, dataConnectionTimeout: 50 });
    expect((await (await login()).send('PASV')).text).to.include('(127,0,0,1,');
    expect((await (await login({ localAddress: '127.0.0.2' })).send('PASV')).text).to.include('(192,168,7,7,');
    await until(() => logged(/Nobody connected/).length === 2);
    expect(logged(/announced as 127\.0\.0\.1:\d+\. A firewall/)).to.have.length(1);
    expect(logged(/announced as 192\.168\.7\.7:\d+\. .*pasvHost/)).to.have.length(1);
  });

  it('belong to one worker of a cluster at a time', async () => {
    const root = scratchFolder();
    const script = path.join(scratchFolder(), 'cluster.cjs');
    fs.writeFileSync(
      script,
      `const cluster = require('node:cluster');
      if (cluster.isPrimary) [1, 2].forEach(() => cluster.fork().on('listening', ({ port }) => console.log('port ' + port)));
      else new (require(process.cwd()).FtpServer)({ authenticate: () => ({ root: ${JSON.stringify(root)} }), greeting: 'pid ' + process.pid, ...${JSON.stringify(await freeRange(2))} }).start({ port: 0, host: '127.0.0.1' });`,
    );
    const [, port] = await startNode([script]).prints(/port (\d+)\nport/);
    const clients = await Promise.all(
      Array.from({ length: 40 }, async () => (await RawClient.connect(Number(port))).login()),
    );
    const replies = await Promise.all(clients.map((client, index) => client.upload(`STOR ${index}`, `from ${index}`)));
    expect(new Set(clients.map(({ greeting }) => greeting.text)).size).to.equal(2);
    replies.forEach(({ code }, index) =>
      expect([code, fs.readFileSync(path.join(root, `${index}`), 'utf8')]).to.deep.equal([226, `from ${index}`]),
    );
  });
});

describe('active mode', () => {
  it('reaches only the client, and no low port', async () => {
    const { login, logged } = await serve();
    const codes = await (
      await login()
    ).codes(
      'PORT 127,0,0,2,200,1',
      'EPRT |2|::ffff:127.0.0.2|5000|',
      'PORT 127,0,0,1,3,255',
      'EPRT |1|127.0.0.1|25|',
      'PORT 127,0,0,1,256,1',
      'EPRT |3|x|5000|',
      'LIST',
    );
    expect([codes, logged(/allowForeignDataAddress/).length]).to.deep.equal([[501, 501, 501, 501, 501, 522, 425], 2]);
  });

  it('reaches another address with allowForeignDataAddress, and keeps its target', async () => {
    const client = await (await serve({ allowForeignDataAddress: true })).login();
    await client.listenForData('127.0.0.2');
    for (let round = 0; round < 2; round++)
      expect([await client.code('LIST'), (await client.reply()).code]).to.deep.equal([150, 226]);
    expect(await client.code('PORT 127,0,0,2,0,25')).to.equal(501);
  });
});

describe('the PROXY protocol', () => {
  const V2 = '0d0a0d0a000d0a515549540a';
  const HEADERS = {
    'version 1': (host) => Buffer.from(`PROXY TCP4 127.9.9.${host} 127.8.8.8 40000 21\r\n`),
    'version 2': (host) => Buffer.from(`${V2}21110010` + `7f09090${host}7f0808089c400015` + '04000100', 'hex'),
  };
  const through = async (port, header) => {
    const socket = await dial(port);
    socket.write(header);
    return socket;
  };
  const connectThrough = async (port, header) => {
    const client = new RawClient(await through(port, header));
    client.greeting = await client.reply();
    return client;
  };

  for (const [name, header] of Object.entries(HEADERS)) {
    it(`${name} shows the real client on control and data connections, with TLS too`, async () => {
      const { port, server, read } = await serve({ trustedProxies: ['127.0.0.0/31'], tlsOptions: await certificate() });
      const client = await (await connectThrough(port, header(1))).login();
      expect(server.connections()[0].remoteAddress).to.equal('127.9.9.1');
      expect((await client.send('PASV')).text).to.include('(127,8,8,8,');

      let dataPort = await client.passivePort();
      await closed(await through(dataPort, header(2)));
      (await through(dataPort, Buffer.concat([header(1), Buffer.from('same packet')]))).end();
      expect([await client.code('STOR a'), (await client.reply()).code, read('a')]).to.deep.equal([
        150,
        226,
        'same packet',
      ]);

      await (await client.authTls()).login();
      dataPort = await client.passivePort();
      const received = readAll(client.protect(await through(dataPort, header(1))));
      expect([await client.code('RETR a'), (await received).toString()]).to.deep.equal([150, 'same packet']);
    });

    it(`${name} may arrive a byte at a time, or together with commands`, async () => {
      const { port } = await serve({ trustedProxies: ['127.0.0.1'] });
      const slow = new RawClient(await dial(port));
      for (const byte of header(1))
        await new Promise((resolve) => slow.socket.write(Buffer.of(byte), () => setImmediate(resolve)));
      expect((await slow.reply()).code).to.equal(220);
      const hasty = new RawClient(await dial(port));
      hasty.socket.end(Buffer.concat([header(1), Buffer.from('NOOP\r\n')]));
      expect(await hasty.remainingCodes()).to.deep.equal([220, 200]);
    });
  }

  it('carries IPv6 clients and health checks, and limits go by the real client', async () => {
    const { port, server } = await serve({ trustedProxies: ['127.0.0.1'], maxConnectionsPerAddress: 1 });
    const ipv6 = Buffer.from(
      `${V2}21210024` + '20010db8'.padEnd(31, '0') + '1' + '1'.padStart(32, '0') + '9c400015',
      'hex',
    );
    const codes = [];
    for (const header of [
      ipv6,
      Buffer.from(`${V2}20000000`, 'hex'),
      HEADERS['version 1'](1),
      'PROXY TCP6 2001:db8::2 ::1 1 2\r\n',
    ])
      codes.push((await connectThrough(port, header)).greeting.code);
    expect([codes, server.connections().map(({ remoteAddress }) => remoteAddress)]).to.deep.equal([
      [220, 220, 220, 421],
      ['2001:db8::1', '127.0.0.1', '127.9.9.1'],
    ]);
  });

  it('is required of trusted proxies and ignored from others', async () => {
    const { port, connect, server, logged } = await serve({ trustedProxies: ['127.0.0.1'], handshakeTimeout: 100 });
    for (const bad of ['USER a\r\n', 'PROXY TCP4 nonsense\r\n', `PROXY ${'x'.repeat(200)}`, ''])
      expect((await connectThrough(port, bad)).greeting.code).to.equal(0);
    expect(logged(/trustedProxies/)).to.have.length(4);
    const connected = once(server, 'client:connected');
    const direct = await connect({ localAddress: '127.0.0.2' });
    expect([await direct.code('PROXY TCP4 127.9.9.1 127.0.0.1 1 2'), (await connected)[0].remoteAddress]).to.deep.equal(
      [502, '127.0.0.2'],
    );
  });
});
