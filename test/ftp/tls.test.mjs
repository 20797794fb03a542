import { constants, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { expect } from 'chai';
import { afterTest } from '../support/clean-up.mjs';
import { certificate } from '../support/certificates.mjs';
import { closed, dial, RawClient, readAll } from '../support/raw-client.mjs';
import { serve, serveLegacy, until } from '../support/servers.mjs';

const serveTls = async (options) => serve({ tlsOptions: await certificate(), ...options });

/** TLS over a socket whose raw traffic the test can see. */
function tappedTls(raw, options) {
  const received = [];
  const tap = new Duplex({
    read() {},
    write: (chunk, _, done) => raw.write(chunk, done),
    final: (done) => raw.end(done),
  });
  raw.on('data', (chunk) => received.push(chunk) && tap.push(chunk)).on('end', () => tap.push(null));
  const socket = tls.connect({ socket: tap, rejectUnauthorized: false, ...options }).on('error', () => {});
  afterTest(() => socket.destroy());
  return { socket, received };
}

for (const version of ['TLSv1.2', 'TLSv1.3']) {
  describe(version, () => {
    const pinned = { minVersion: version, maxVersion: version };

    it('protects passive and active transfers, empty ones too', async () => {
      const client = await (await serveTls()).loginTls(pinned);
      expect(await client.list('LIST')).to.deep.equal([]);
      for (const data of [Buffer.alloc(0), randomBytes(3_000_000)]) {
        expect((await client.upload('STOR a', data)).code).to.equal(226);
        expect((await client.download('RETR a')).data.equals(data)).to.equal(true);
        const { connection } = await client.listenForData();
        await client.must('RETR a', 150);
        expect([(await readAll(await connection)).equals(data), (await client.reply()).code]).to.deep.equal([
          true,
          226,
        ]);
      }
    });

    it('lets data connections resume the session, or not', async () => {
      const client = await (await serveTls()).loginTls(pinned);
      for (const shouldResume of [true, false]) {
        const data = client.protect(await dial(await client.passivePort()), shouldResume ? {} : { session: undefined });
        await once(data, 'secureConnect');
        expect(data.isSessionReused()).to.equal(shouldResume);
        data.resume();
        expect([await client.code('LIST'), (await client.reply()).code]).to.deep.equal([150, 226]);
      }
    });

    it("takes only the control connection's own session with requireTlsSessionReuse", async () => {
      const { loginTls } = await serveTls({ requireTlsSessionReuse: true });
      const [client, stranger] = [await loginTls(pinned), await loginTls(pinned)];
      expect((await client.download('LIST')).code).to.equal(226);
      for (const session of [undefined, stranger.session]) {
        client.session = session;
        expect(await client.download('LIST')).to.deep.include({ code: 522, data: Buffer.alloc(0) });
      }
      expect(await client.code('PROT C')).to.equal(534);
    });

    it('verifies client certificates, on resumed sessions too', async () => {
      const [trusted, untrusted] = [await certificate('camera'), await certificate('stranger')];
      const tlsOptions = { ...(await certificate()), requestCert: true, ca: trusted.cert };
      const strict = await serve({ tlsOptions });
      const client = await strict.loginTls({ ...pinned, ...trusted });
      const seen = strict.server.connections()[0].clientCertificate;
      expect([seen.subject.CN, seen.verified, (await client.download('LIST')).code]).to.deep.equal([
        'camera',
        true,
        226,
      ]);
      for (const identity of [untrusted, {}]) {
        expect(await strict.loginTls({ ...pinned, ...identity }).catch(() => 'refused')).to.equal('refused');
      }

      const lenient = await serve({ tlsOptions, allowUnauthorizedTls: true });
      const { session } = await lenient.loginTls(pinned);
      await lenient.loginTls({ ...pinned, session });
      await lenient.loginTls({ ...pinned, ...untrusted });
      const connections = lenient.server.connections();
      expect(connections.map(({ socket }) => socket.authorized)).to.deep.equal([false, false, false]);
      expect(connections.map(({ clientCertificate }) => clientCertificate?.verified)).to.deep.equal([
        undefined,
        undefined,
        false,
      ]);
    });

    it('never answers 226 to an upload that is reset', async () => {
      const client = await (await serveTls()).loginTls(pinned);
      for (let round = 0; round < 10; round++) {
        const data = await client.begin('STOR a');
        await new Promise((resolve) => data.write(Buffer.alloc(1 + 5000 * round), resolve));
        data.raw.resetAndDestroy();
        expect((await client.reply()).code).to.be.oneOf([425, 426]);
      }
    });
  });
}

describe('TLS', () => {
  it('resumes by session id for a TLS 1.2 client without tickets', async () => {
    const { loginTls } = await serveTls({ requireTlsSessionReuse: true });
    const client = await loginTls({ maxVersion: 'TLSv1.2', secureOptions: constants.SSL_OP_NO_TICKET });
    expect((await client.download('LIST')).code).to.equal(226);
  });

  it('ends data and control connections with close_notify', async () => {
    const ALERT_RECORD = Buffer.from([21, 3, 3]);
    const endsInAlert = ({ received }) => Buffer.concat(received).subarray(-32).includes(ALERT_RECORD);
    const { loginTls, port } = await serveTls({ files: { empty: '' } });
    const client = await loginTls();
    const data = tappedTls(await dial(await client.passivePort()), { maxVersion: 'TLSv1.2' });
    const ended = once(data.socket.resume(), 'end');
    await client.must('RETR empty', 150);
    await ended;

    const raw = await dial(port);
    await once(raw, 'data');
    raw.write('AUTH TLS\r\n');
    await once(raw, 'data');
    const control = tappedTls(raw, { maxVersion: 'TLSv1.2' });
    control.socket.write('QUIT\r\n');
    await once(control.socket.resume(), 'end');
    expect([endsInAlert(data), endsInAlert(control)]).to.deep.equal([true, true]);
  });

  it('sends a TLS 1.3 uploader nothing that it could leave unread', async () => {
    const { loginTls, read, names } = await serveTls();
    const client = await loginTls();
    const raw = await dial(await client.passivePort());
    const { socket, received } = tappedTls(raw);
    await once(socket, 'secureConnect');
    const afterHandshake = received.length;
    await client.must('STOR a', 150);
    socket.write('head');
    await until(() => names().length > 0 && read('a') === 'head');
    await client.must('NOOP', 200);
    expect(received.length).to.equal(afterHandshake);
    socket.end('tail');
    expect([(await client.reply()).code, read('a')]).to.deep.equal([226, 'headtail']);
    await until(() => raw.readableEnded);
    // The tickets are followed by close_notify: two bytes of alert, one of type and sixteen of tag.
    expect([...Buffer.concat(received).subarray(-24, -19)]).to.deep.equal([23, 3, 3, 0, 19]);
  });

  it('takes the keywords in any case, PROT without PBSZ, and PROT C', async () => {
    const { connect, server } = await serveTls({ files: { a: 'A' } });
    for (const line of ['auth tls', 'AUTH SSL ']) {
      const client = await connect();
      expect(await client.codes('PBSZ 0', 'PROT P', 'AUTH GSSAPI', line)).to.deep.equal([503, 503, 504, 234]);
      await (await client.startTls()).login();
      expect(await client.codes('prot p', 'PROT S', 'PROT X', 'pbsz 1', 'PROT c')).to.deep.equal([
        200, 536, 504, 200, 200,
      ]);
      client.protectsData = false;
      expect((await client.download('RETR a')).data.toString()).to.equal('A');
      expect(await client.codes('AUTH TLS', 'PWD')).to.deep.equal([503, 257]);
    }
    expect(server.connections()[0]).to.include({ secure: true, pbszReceived: true });
    expect(server.connections()[0].socket).to.be.instanceOf(tls.TLSSocket);
  });

  it('discards plain text behind AUTH, and the login before it', async () => {
    const client = await (await serveTls()).login();
    await client.must('AUTH TLS\r\nUSER user\r\nPASS secret\r\nNO', 234);
    await client.startTls();
    expect(await client.codes('OP', 'PWD')).to.deep.equal([502, 530]);
  });

  it('runs a whole script that ends in a half-close', async () => {
    const client = await (await (await serveTls()).connect()).authTls();
    client.socket.end('USER u\r\nPASS secret\r\nMKD a\r\nCWD a\r\n');
    expect(await client.remainingCodes()).to.deep.equal([331, 230, 257, 250]);
  });

  it('is required for logins by tlsOnly, and for data by requireDataTls', async () => {
    const only = await serveTls({ tlsOnly: true });
    expect(await (await only.connect()).codes('USER a', 'PWD')).to.deep.equal([530, 522]);
    const { login, loginTls } = await serveTls({ requireDataTls: true });
    expect((await (await login()).download('LIST')).code).to.equal(521);
    expect(await (await loginTls()).code('PROT C')).to.equal(534);
  });

  it('starts before the greeting with implicitTls', async () => {
    const { connect, basicFtp, port } = await serveTls({ implicitTls: true, files: { a: '' } });
    const client = await (await connect({ implicitTls: {} })).login();
    expect(await client.list('NLST')).to.deep.equal(['a']);
    expect((await client.send('FEAT')).text)
      .to.match(/PROT/)
      .and.not.match(/AUTH/);
    expect(await (await basicFtp({ secure: 'implicit' })).list()).to.have.length(1);
    const hasty = new RawClient(tls.connect({ socket: await dial(port), rejectUnauthorized: false }));
    hasty.socket.end('NOOP\r\n');
    expect(await hasty.remainingCodes()).to.deep.equal([220, 200]);
  });

  it('takes a new certificate for new clients, and keeps the old one if it is bad', async () => {
    const { server, loginTls } = await serveTls({ requireTlsSessionReuse: true });
    const before = await loginTls();
    server.setTlsOptions(await certificate('renewed'));
    expect(() => server.setTlsOptions({ key: 'bad', cert: 'bad' })).to.throw('tlsOptions are unusable');
    expect((await loginTls()).socket.getPeerCertificate().subject.CN).to.equal('renewed');
    expect((await before.download('LIST')).code).to.equal(226);
  });

  it('says 431 to AUTH when the options are unusable', async () => {
    const { server, connect } = await serveLegacy();
    server.options.tlsOptions = { key: 'bad', cert: 'bad' };
    expect(await (await connect()).codes('AUTH TLS', 'NOOP')).to.deep.equal([431, 200]);
  });

  it('survives garbage and silence in place of a handshake', async () => {
    const { connect, loginTls } = await serveTls({ handshakeTimeout: 300 });
    for (const bytes of ['NOOP and more garbage\r\n', '']) {
      const client = await connect();
      await client.must('AUTH TLS', 234);
      client.socket.write(bytes);
      await closed(client.socket);

      const secure = await loginTls();
      await secure.must('PROT P', 200);
      (await dial(await secure.passivePort())).write(bytes);
      expect([await secure.code('LIST'), (await secure.reply()).code, await secure.code('NOOP')]).to.deep.equal([
        150, 425, 200,
      ]);
    }
  });

  it('fails an upload whose records are tampered with', async () => {
    const { loginTls, read, names } = await serveTls();
    const client = await loginTls();
    const raw = await dial(await client.passivePort());
    const { socket } = tappedTls(raw);
    await client.must('STOR a', 150);
    socket.write('head');
    await until(() => names().length > 0 && read('a') === 'head');
    raw.end(Buffer.concat([Buffer.from([23, 3, 3, 0, 32]), Buffer.alloc(32)]));
    expect((await client.reply()).code).to.equal(426);
  });
});
