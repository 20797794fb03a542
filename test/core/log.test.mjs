import { rm } from 'node:fs/promises';
import { expect } from 'chai';
import { FtpServer } from 'ftpd';
import { FtpSrv } from 'ftpd/ftp-srv';
import { serveSftp } from '../sftp/support/servers.mjs';
import { serve, serveLegacy, until } from '../support/servers.mjs';

async function closingLine({ logged }) {
  await until(() => logged(/closed after/).length > 0);
  return logged(/closed after/)[0].replace(/[\da-f]{8}(.*) after [\d.]+ s/, 'ID$1');
}

describe("a connection's id", () => {
  it('is short and its own, and a program may assign another', async () => {
    const served = await serve();
    const [client] = [await served.login(), await served.login()];
    const connections = served.server.connections();
    const ids = connections.map(({ id }) => id);
    expect(ids.join()).to.match(/^([\da-f]{8}),(?!\1)[\da-f]{8}$/);
    connections[0].id = 7;
    await client.send('QUIT');
    expect([await closingLine(served), connections[1].id]).to.satisfy(
      ([line, id]) => line.startsWith('Connection 7 of user') && id === ids[1],
    );
  });
});

describe('the closing line', () => {
  const ENDINGS = {
    'the client sent QUIT. Uploaded 2 files (5 bytes). Downloaded 1 file (3 bytes).': async (client) => {
      await client.send('SIZE a');
      await client.upload('STOR a', 'abc');
      await client.upload('STOR b', 'de');
      await client.download('RETR a');
      await client.send('QUIT');
    },
    'the client hung up without QUIT. No file was transferred. The last refused command was CWD in, with 550 No such file or directory.':
      async (client) => {
        await client.codes('SIZE a', 'CWD in', 'PWD');
        client.socket.end();
      },
    'the client sent QUIT. Uploaded 0 files (3 bytes). The last refused command was STOR a, with 451 Local error in processing.':
      async (client, server) => {
        server.on('ftp:upload', () => Promise.reject(new Error('down')));
        await client.upload('STOR a', 'abc');
        await client.send('QUIT');
      },
    'the client reset the connection. No file was transferred.': (client) => client.socket.resetAndDestroy(),
    'the server is shutting down. No file was transferred.': (_client, server) => server.shutdown(),
    'the application closed it. No file was transferred.': (_client, server) =>
      server.connections()[0].socket.destroy(),
  };
  for (const [ending, act] of Object.entries(ENDINGS)) {
    it(`says "${ending}"`, async () => {
      const served = await serve();
      await act(await served.login(), served.server);
      expect(await closingLine(served)).to.equal(`Connection ID of user closed: ${ending}`);
    });
  }

  it('names the idleTimeout option', async () => {
    const served = await serve({ account: { idleTimeout: 20 } });
    await served.login();
    expect(await closingLine(served)).to.include('idleTimeout');
  });

  it('is at DEBUG for a client that never logs in, and holds no password', async () => {
    const served = await serve();
    await (await served.connect()).codes('USER a', 'PASS hunter2', 'QUIT');
    expect(await closingLine(served)).to.include('Nobody logged in. The last refused command was PASS ***, with 530');
    expect(served.logs.at(-1).level).to.equal(3);
  });

  it('tells of SFTP in the same way', async () => {
    const served = await serveSftp();
    await (await served.sftp()).upload('in/a', 'abc');
    await served.server.shutdown();
    expect(await closingLine(served)).to.match(
      /No file was transferred\. The last refused command was open in\/a \(write.*\), with NO_SUCH_FILE/,
    );
  });
});

describe('a hint', () => {
  for (const request of ['SIZE a', 'RNFR a\r\nRNTO b']) {
    it(`names the queue, once, when a drop box gets ${request.slice(0, 4)} for a file of another connection`, async () => {
      const { login, logged } = await serve({ permissions: 'drop-box' });
      const [first, second] = [await login(), await login()];
      await first.send('SIZE a');
      await first.upload('STOR a', 'abc');
      await first.send('SIZE a');
      await second.send('SIZE other');
      expect(logged(/uploadQueue/)).to.deep.equal([]);
      await second.codes(...`${request}\r\n${request}`.split('\r\n'));
      expect(logged(/user asked for \/a.*ordinary permissions.*uploadQueue/)).to.have.length(1);
    });
  }

  it('names partialNames, once, when a file is renamed that the hook has just taken', async () => {
    const { login, logged } = await serve({ files: { old: '' }, afterUpload: ({ storagePath }) => rm(storagePath) });
    const client = await login();
    await client.codes('RNFR old', 'RNTO older');
    for (const name of ['a', 'b']) {
      await client.upload(`STOR ${name}.uploading`, 'abc');
      await client.codes(`RNFR ${name}.uploading`, `RNTO ${name}`);
    }
    expect(logged(/partialNames/).map((line) => line.split(',')[0])).to.deep.equal(['user is renaming /a.uploading']);
  });

  it('is not given for a partial name that the server knows', async () => {
    const { login, logged } = await serve({ partialNames: true, afterUpload() {} });
    const client = await login();
    await client.upload('STOR a.part', 'abc');
    expect([await client.codes('RNFR a.part', 'RNTO a'), logged(/partialNames/)]).to.deep.equal([[350, 250], []]);
  });
});

describe('the dialogue at TRACE', () => {
  it('has each FTP command and reply, and no password', async () => {
    const { connect, logged } = await serve();
    await (await connect()).codes('hunter2', 'USER a', 'PASS secret', 'SITE PSWD secret hunter2', 'XYZ hunter2');
    expect(logged(/^(FTP command|>>)/).map((line) => line.replace(/^FTP command: |^>> (\d+).*/, '$1'))).to.deep.equal([
      ...['220', '(an unknown line)', '502', 'USER a', '331', 'PASS ***', '230'],
      ...['SITE PSWD ***', '502', 'XYZ', '502'],
    ]);
    expect(logged(/hunter2|secret/i)).to.deep.equal([]);
  });

  it('has each SFTP request with its reply, and no password', async () => {
    const { sftp, logged } = await serveSftp();
    await (await sftp()).upload('a', 'abc');
    expect(logged(/ >> /).slice(1)).to.deep.equal([
      'open a (write, create, truncate) >> a handle',
      'write /a (3 bytes at 0) >> OK',
      'close /a >> OK',
    ]);
    expect([logged(/login request: password for user/).length, logged(/secret/)]).to.deep.equal([1, []]);
  });
});

describe('a misspelt name', () => {
  function errorsOf(options, Server = FtpServer) {
    const errors = [];
    const logger = { error: (line) => errors.push(line), warn() {}, info() {}, debug() {} };
    new Server({ authenticate() {}, logger, ...options });
    return errors;
  }

  const MEANT = { authorise: 'authorize', afterupload: 'afterUpload', tls: 'tlsOptions', hideDotfiles: 'hideDotFiles' };
  for (const [field, meant] of Object.entries(MEANT)) {
    it(`such as ${field} gets one error among the options`, () => {
      expect(errorsOf({ [field]: {} })).to.deep.equal([
        `Among the options, '${field}' is ignored. Did you mean '${meant}'?`,
      ]);
    });
  }

  it("is not seen in unrelated options, or in ftp-srv's own", () => {
    expect(errorsOf({ id: 1, port: 21, host: 'a', name: 'b', tls: false, db: {} })).to.deep.equal([]);
    expect(errorsOf({ tls: true, pasv_url: '192.0.2.1', pasv_min: 2000 }, FtpSrv)).to.deep.equal([]);
  });

  it('adds a suggestion to an error', () => {
    expect(() => new FtpServer({ authenticat() {} })).to.throw("Did you mean 'authenticate'?");
    expect(() => errorsOf({ implicitTls: true, tls: {} })).to.throw("Did you mean 'tlsOptions'?");
    expect(() => errorsOf({ permissions: 'readonly' })).to.throw("Did you mean 'read-only'?");
    expect(() => errorsOf({ anonymous: { Root: '.' } })).to.throw("Did you mean 'root'?");
  });

  it('in an account gets one error, however many logins have it', async () => {
    const { login, logs } = await serve({ account: { id: 1, room: 'a', createroot: true } });
    await login();
    await login();
    expect(logs.filter(({ level }) => level === 0).map(({ message }) => message)).to.deep.equal([
      "In the account of user, 'createroot' is ignored. Did you mean 'createRoot'?",
    ]);
  });

  it('among the options of start() gets an error', async () => {
    const { server, logged } = await serveLegacy();
    await server.start({ port: 0, host: '127.0.0.1', protocoll: 'sftp' });
    expect(logged(/Did you mean 'protocol'/)).to.have.length(1);
  });
});
