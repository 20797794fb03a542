// The module, the options, logging in, and the server and connection objects.
import { EventEmitter, once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { PassThrough, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import bunyan from 'bunyan';
import { certificate } from '../support/certificates.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { freeRange, isPortFree } from '../support/servers.mjs';
import { same } from './support/compare.mjs';

const onDisk = (run, more) => () => ({ root: run.root, ...more });

describe('ftp-srv and this package, as modules', () => {
  same('the errors', (run, library) => {
    run.note(library.FtpSrv === library, Object.keys(library.ftpErrors).sort());
    for (const name of Object.keys(library.ftpErrors).sort()) {
      for (const error of [new library.ftpErrors[name]('Text'), new library.ftpErrors[name]('Text', 550)]) {
        run.note(error instanceof Error, error instanceof library.ftpErrors.GeneralError, `${error}`, error.code);
      }
    }
  });

  same('a server that does not listen yet', async (run) => {
    for (const url of ['ftp://127.0.0.1:21', 'ftps://localhost:990/x', 'ftp://[::1]:0', 'ftp://0.0.0.0']) {
      const server = run.create({ url, timeout: '50', root: 1, fs: 2, authenticate: 3 });
      const { protocol, hostname, port } = server.url;
      run.note(protocol, hostname, port, server.isTLS, server instanceof EventEmitter, { ...server.connections });
      run.note(server.server instanceof net.Server, server.server.listening, server.server.address());
      run.note({ ...server.options, log: server.log === server.options.log, greeting: undefined });
      run.note(await server.close(), await server.disconnectClient('nobody'));
    }
  });
});

describe('ftp-srv and this package, with options', () => {
  for (const greeting of [undefined, 'One', 'One\nTwo', ['One', 'Two']]) {
    same(`the greeting ${JSON.stringify(greeting)}`, async (run) => {
      await run.serve({ greeting });
      run.note((await run.connect()).greeting.text);
    });
  }

  for (const pasv_url of ['192.0.2.1', '0.0.0.0', 'ftp://example.invalid:21', 'example.invalid', 7]) {
    same(`the passive address ${pasv_url}, for a loopback client`, async (run) => {
      await run.serve({ pasv_url }, onDisk(run));
      run.note(/\d+,\d+,\d+,\d+/.exec((await (await run.session()).send('PASV')).text)[0]);
    });
  }

  same('a function for the passive address', async (run) => {
    const answers = [() => '192.0.2.1', async () => '192.0.2.2', () => Promise.reject(new Error('Unknown'))];
    await run.serve({ pasv_url: (...args) => answers.shift()(run.note(...args)) }, onDisk(run));
    const client = await run.session();
    while (answers.length > 0) {
      const { code, text } = await client.send('PASV');
      run.note(code, /\d+,\d+,\d+,\d+/.exec(text)?.[0]);
    }
  });

  same('passive ports', async (run) => {
    const { pasvPortRangeStart: first, pasvPortRangeEnd: last } = await freeRange(3);
    for (const [pasv_min, pasv_max] of [
      [first, last],
      [`${first}`, `${first}`],
      [first, 65535],
      [0, 0],
    ]) {
      await run.serve({ pasv_min, pasv_max }, onDisk(run));
      const port = await (await run.session()).passivePort();
      run.note(port >= pasv_min, port <= (pasv_max || 65535));
      await run.server.close();
    }
  });

  same('a replaced getNextPasvPort', async (run) => {
    (await run.serve({}, onDisk(run))).getNextPasvPort = () => Promise.resolve(0);
    await run.session('RETR a.txt');
  });

  same('a blacklist', async (run) => {
    await run.serve({ blacklist: ['dele', 'SITE', 'XPWD'] }, onDisk(run, { blacklist: ['RETR', 'RNTO'] }));
    await run.play(await run.connect(), 'DELE a.txt', 'RNTO b');
    await run.session('DELE a.txt', 'RETR a.txt', 'SITE CHMOD 600 a.txt', 'RNFR a.txt', 'RNTO b', 'XPWD', 'PWD');
  });

  same('a whitelist', async (run) => {
    await run.serve({ whitelist: ['user', 'PASS', 'PWD', 'SITE'] }, onDisk(run, { whitelist: ['SIZE', 'XMKD'] }));
    await run.play(await run.connect(), 'SIZE a.txt', 'FEAT');
    await run.session('PWD', 'XPWD', 'SIZE a.txt', 'MKD x', 'XMKD y', 'SITE CHMOD 600 a.txt', 'NOOP', 'QUIT');
  });

  same("a login's whitelist alone", async (run) => {
    await run.serve({ whitelist: [] }, onDisk(run, { whitelist: ['PWD'], blacklist: [] }));
    await run.session('PWD', 'SIZE a.txt');
  });

  same('the format ep', async (run) => {
    const entry = { name: 'x', size: 5, mtime: 1e12, mode: 0o100644, dev: 254, ino: 4095, isDirectory: () => false };
    const files = { get: () => ({ isDirectory: () => true }), list: () => [entry, { name: 'y', ...files.get() }] };
    await run.serve({ file_format: 'ep' }, () => ({ fs: files }));
    await run.session('LIST', 'NLST');
  });

  same('a function as the format', async (run) => {
    const entry = { name: 'x', secret: 42, isDirectory: () => false };
    await run.serve({ file_format: async (given) => `${given === entry}` }, () => ({
      fs: { get: () => entry, list() {} },
    }));
    await run.session('LIST x', 'NLST x', 'STAT x');
    await run.serve({ file_format: (stats) => `${stats instanceof fs.Stats} ${stats.name}` }, onDisk(run));
    await run.session('LIST', 'LIST a.txt');
  });

  same('a format that is none', async (run) => {
    await run.serve({ file_format: 'other' }, onDisk(run));
    await run.session('LIST', 'NLST', 'STAT a.txt');
  });

  same('a timeout', async (run) => {
    await run.serve({ timeout: '100' }, onDisk(run));
    await run.lastWords(await run.connect());
  });

  same('a bunyan log', async (run) => {
    const records = [];
    const stream = new Writable({ objectMode: true, write: (record, _, done) => done(void records.push(record)) });
    const log = bunyan.createLogger({ name: 'program', streams: [{ type: 'raw', stream }] });
    await run.serve({ log }, (connection) => {
      connection.log.info('Hello');
      run.note(connection.log.fields.ip, connection.log.fields.id === connection.id);
      return { root: run.root };
    });
    await run.session('RETR a.txt');
    run.note(records.map(({ msg, ip }) => (msg.startsWith('Listening') ? 'Listening' : [msg, ip])));
  });

  same('explicit TLS', async (run) => {
    await run.serve({ tls: await certificate() }, (connection) => {
      run.note(connection.secure, connection.commandSocket.encrypted);
      return { root: run.root };
    });
    await run.session('PBSZ 0', 'PROT P', 'RETR a.txt');
    const client = await (await run.connect()).authTls();
    await run.play(client, 'AUTH TLS', 'USER u', 'PASS p', 'PBSZ 0', 'PROT P', 'RETR a.txt', 'STOR x < ex', 'NLST');
  });

  same('implicit TLS', async (run) => {
    await run.serve({ url: 'ftps://127.0.0.1:0', tls: await certificate() }, (connection) => {
      run.note(Boolean(connection.secure), Boolean(connection.server.isTLS), connection.ip);
      return { root: run.root };
    });
    await run.play(await run.connect({ implicitTls: {} }), 'USER u', 'PASS p', 'RETR a.txt', 'STOR x < ex');
  });

  same('ftps: without tls', async (run) => {
    await run.serve({ url: 'ftps://127.0.0.1:0' }, onDisk(run));
    await run.session('AUTH TLS', 'RETR a.txt');
  });
});

describe('ftp-srv and this package, on the other commands', () => {
  same('before a login', async (run) => {
    await run.serve({}, onDisk(run));
    // prettier-ignore
    await run.play(await run.connect(), 'PASS x', 'USER', 'PWD', 'STAT', 'PASV', 'APPE x', 'MKD x', 'ALLO 1', 'MODE S',
      'FEAT', 'HELP', '=SYST', 'NOOP', 'BOGUS', 'AUTH TLS', 'AUTH OTHER');
  });

  same('after a login', async (run) => {
    await run.serve({}, onDisk(run));
    // prettier-ignore
    const client = await run.session('=STAT', '=SYST', 'PASS again', 'NOOP', 'ALLO 5', 'MODE S', 'MODE Z', 'MODE B',
      'STRU F', 'STRU R', 'TYPE I', 'TYPE A', 'TYPE L8', 'TYPE E', 'OPTS UTF8 ON', 'OPTS OTHER', 'REST x', 'REST -1',
      'ABOR', 'HELP', 'HELP RETR', 'HELP BOGUS', 'MLSD', 'MLST', 'HASH a.txt', 'XMD5 a.txt', 'REIN', 'ACCT x',
      'MFMT 20200101000000 a.txt', 'MDTM 20200101000000 a.txt', 'SITE UTIME 20200101000000 a.txt', 'QUIT');
    await run.lastWords(client);
  });

  same('active mode', async (run) => {
    await run.serve({}, onDisk(run));
    const client = await run.session();
    const { connection } = await client.listenForData();
    run.note(await client.code('STOR x'));
    (await connection).end('active');
    run.heard.push((await client.reply()).code);
    run.seen.sort();
  });
});

describe('ftp-srv and this package, at a login', () => {
  const answers = {
    'an error with a code': (_, reject, { GeneralError }) => reject(new GeneralError('Go away', 401)),
    'a plain object': (_, reject) => reject({ message: 'Go away' }),
    'a throw': () => {
      throw new Error('Go away');
    },
    'a late refusal': (_, reject) => sleep(10).then(() => reject(new Error('Go away'))),
    'a refusal, and then a consent': (resolve, reject) => resolve(reject(new Error('Go away'))),
  };
  for (const [name, answer] of Object.entries(answers)) {
    same(name, async (run, { ftpErrors }) => {
      (await run.serve()).on('login', ({ password }, resolve, reject) =>
        password === 'right' ? resolve({ root: run.root }) : answer(resolve, reject, ftpErrors),
      );
      await run.play(await run.connect(), 'USER u', '=PASS wrong', 'PWD', 'PASS right', 'NLST');
    });
  }

  same('a string', async (run) => {
    (await run.serve()).on('login', (_login, _resolve, reject) => reject('Go away'));
    await run.session('PWD');
  });

  same('no listener', async (run) => {
    await run.serve();
    await run.session('PWD');
  });

  same('several listeners, and an answer with nothing', async (run) => {
    const server = await run.serve();
    server.on('login', ({ connection, ...rest }) => run.note(rest, connection.fs, connection.username));
    server.on('login', (_login, resolve) => resolve());
    server.on('login', (_login, _resolve, reject) => reject(new Error(run.note('third'))));
    await run.session('~PWD', '=SIZE package.json');
  });

  for (const anonymous of [true, 'guest']) {
    same(`anonymous: ${anonymous}`, async (run) => {
      const server = await run.serve({ anonymous }, onDisk(run));
      server.on('login', ({ username, password }) => run.note(username, password));
      for (const name of ['anonymous', 'Anonymous', 'ftp', 'guest']) {
        await run.play(await run.connect(), `USER ${name}`, 'PASS mail', `STOR ${name} < data`);
      }
    });
  }

  same('anonymous, with no listener', async (run) => {
    await run.serve({ anonymous: true });
    await run.play(await run.connect(), 'USER anonymous', '=SIZE package.json');
  });

  same('anonymous, refused and then with a password', async (run) => {
    (await run.serve({ anonymous: true })).on('login', ({ password }, resolve, reject) =>
      password === 'right' ? resolve({ root: run.root }) : reject(new Error('No')),
    );
    await run.play(await run.connect(), '=USER anonymous', 'PASS right', 'NLST');
  });

  same('a login that the program starts', async (run) => {
    const server = await run.serve({}, onDisk(run));
    const [[{ connection }], client] = await Promise.all([once(server, 'connect'), run.connect()]);
    await connection.login('device', 'none');
    run.note(connection.authenticated);
    await run.play(client, 'NLST', 'USER other');
  });
});

describe('ftp-srv and this package, as objects', () => {
  same('the life of a connection', async (run) => {
    const server = await run.serve({}, onDisk(run));
    const describe = (event, { connection, id, newConnectionCount }) => {
      const { ip, username, authenticated, secure, transferType, encoding, own, commandSocket } = connection;
      run.note(event, newConnectionCount, ip, username, authenticated, secure, transferType, encoding, own);
      run.note(/^[\da-f-]{36}$/.test(id), id === connection.id, server.connections[id] === connection);
      run.note(connection.server === server, commandSocket instanceof net.Socket, commandSocket._peername.address);
      run.note(connection instanceof EventEmitter, connection.connector.dataSocket, connection.restByteCount);
      connection.own = 'mine';
      for (const dormant of ['error', 'close']) connection.on(dormant, () => run.note(dormant));
    };
    for (const event of ['connect', 'disconnect']) server.on(event, (payload) => describe(event, payload));
    const clients = [await run.session('TYPE A', 'REST 5'), await run.connect()];
    for (const client of clients) await Promise.all([once(server, 'disconnect'), client.socket.end()]);
  });

  same('properties that the program assigns', async (run) => {
    const server = await run.serve({}, onDisk(run));
    const client = await run.session();
    const [connection] = Object.values(server.connections);
    Object.assign(connection, { restByteCount: 6, secure: false, transferType: 'ascii' });
    await run.play(client, 'RETR a.txt');
    run.note(connection.restByteCount, connection.secure, connection.transferType);
  });

  same('the sockets', async (run) => {
    const server = await run.serve({}, (connection) => {
      const write = () => new PassThrough(run.note(connection.connector.dataSocket instanceof net.Socket));
      return { fs: { write } };
    });
    server.on('connect', ({ connection }) => {
      let typed = '';
      connection.commandSocket.on('data', (chunk) => (typed += chunk)).on('close', () => run.note(typed));
    });
    const client = await run.session('STOR x < data');
    const [connection] = Object.values(server.connections);
    await Promise.all([once(server, 'disconnect'), connection.commandSocket.destroy(), run.lastWords(client)]);
  });

  same('a connection that is reset', async (run) => {
    const server = await run.serve({}, onDisk(run));
    server.on('client-error', ({ connection, context, error }) => run.note(connection.username, context, error));
    const client = await run.session('CWD missing');
    await Promise.all([once(server, 'disconnect'), client.socket.resetAndDestroy()]);
  });

  same('replies and closes by the program', async (run) => {
    const server = await run.serve({}, onDisk(run));
    for (const args of [[], [0], [221, 'Bye']]) {
      const client = await run.session();
      const connection = Object.values(server.connections).at(-1);
      await connection.reply(200, 'One', Promise.resolve('Two'), { message: ' raw', raw: true }, 'Three');
      await connection.reply({ code: 211 }, 'Four');
      run.note((await client.reply()).text, (await client.reply()).text);
      await connection.close(...args);
      await run.lastWords(client);
      await connection.reply(200, 'Too late');
    }
  });

  same('a close from the listeners', async (run) => {
    const server = await run.serve();
    server.once('connect', ({ connection }) => connection.commandSocket.destroy());
    run.note((await RawClient.connect(server.server.address().port)).greeting.code);
    server.on('login', ({ connection }) => connection.close(530, 'Banned'));
    await run.lastWords(await run.session());
  });

  same('STOR and RETR listeners that move the file, throw or reject', async (run) => {
    await run.serve({}, (connection) => {
      connection.on('RETR', (_error, file) => fs.unlinkSync(file));
      connection.on('STOR', (error, file) => {
        if (error) return undefined;
        if (file.endsWith('bad')) throw new Error('Not wanted');
        fs.renameSync(file, `${file}.done`);
        return new Promise(() => {});
      });
      return { root: run.root };
    });
    await run.session('STOR good < data', '=STOR bad < data', 'RETR a.txt');
  });

  same('disconnectClient and close', async (run) => {
    const server = await run.serve({}, onDisk(run));
    const { port } = server.server.address();
    const clients = [await run.session(), await run.session()];
    const [id] = Object.keys(server.connections);
    run.note(await server.disconnectClient(id), Object.keys(server.connections).length);
    await run.lastWords(clients[0]);
    for (const event of ['closing', 'closed', 'close', 'error'])
      server.on(event, (...args) => run.note(event, ...args));
    run.note(await server.close(), server.eventNames(), server.server.listening, await isPortFree(port));
    await run.lastWords(clients[1]);
  });

  same('a port that is taken', async (run) => {
    const { port } = (await run.serve()).server.address();
    const second = run.create({ url: `ftp://127.0.0.1:${port}` });
    second.on('server-error', ({ error }) => run.note('server-error', error)).on('error', () => run.note('error'));
    await second.listen().catch(run.note);
  });
});
