import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { itOnPosix } from '../support/platform.mjs';
import { closed } from '../support/raw-client.mjs';
import { hooked, HOOKS, receiver, REPORTING_SCRIPT } from './hook-support.mjs';
import { expectMistakes, ftpd } from './support.mjs';

for (const flag of Object.keys(HOOKS)) {
  describe(flag, () => {
    it('decides between 226 and 451, with the file already stored', async () => {
      const { listener, server, upload } = await hooked(flag);
      for (const [status, code] of [
        [200, 226],
        [302, 451],
      ]) {
        const reply = upload(`${status}.txt`);
        const { answer } = await listener.next();
        expect(server.read(`served/${status}.txt`)).to.equal('hello');
        answer(status);
        expect(await reply).to.equal(code);
      }
      await server.prints(
        flag === '--webhook' ? /failed: it answered 302/ : /failed: it exited with 102: out of paper/,
      );
    });

    it('is ended at --hook-timeout, with all that it has started', async () => {
      const { listener, server, upload } = await hooked(flag, ['--hook-timeout', '3']);
      const reply = upload('a');
      await closed((await listener.next()).request.socket);
      expect(await reply).to.equal(451);
      await server.prints(/longer than the --hook-timeout of 3 s/);
    });

    it('runs for at most --hook-concurrency uploads at once, and the rest wait', async () => {
      const { listener, server, upload } = await hooked(flag, ['--hook-concurrency', '2']);
      const names = ['a', 'b', 'c', 'd', 'e'];
      const replies = Promise.all(names.map(upload));
      const running = [await listener.next(), await listener.next()];
      const paths = [];
      while (running.length > 0) {
        // A round trip, in which a hook too many would have had time to call.
        await (await server.attempt()).list('NLST');
        expect(listener.count).to.equal(paths.length + running.length);
        const { json, answer } = running.shift();
        paths.push(json.path);
        answer(200);
        if (paths.length + running.length < names.length) running.push(await listener.next());
      }
      expect([await replies, paths.sort()]).to.deep.equal([names.map(() => 226), names.map((name) => `/${name}`)]);
    });

    itOnPosix('may finish while the server drains', async () => {
      const { listener, server, upload } = await hooked(flag);
      const reply = upload('a');
      const { answer } = await listener.next();
      server.child.kill('SIGTERM');
      await server.prints(/Stopping/);
      answer(200);
      expect([await reply, (await server.exited).code]).to.deep.equal([226, 0]);
    });

    itOnPosix('does not outlive a server that is stopped at once', async () => {
      const { listener, server, upload } = await hooked(flag, ['--grace', '0']);
      const reply = upload('a');
      const { request } = await listener.next();
      server.child.kill('SIGTERM');
      await closed(request.socket);
      expect(await reply).not.to.equal(226);
    });
  });
}

describe('the --on-upload command', () => {
  it("gets the upload in its environment, and none of the server's secrets", async () => {
    const { listener, server, upload } = await hooked('--on-upload', [], { ftpd_webhook_secret: 'as on Windows' });
    const reply = upload('in/Büro 1.pdf');
    const { json, answer } = await listener.next();
    answer(200);
    expect(await reply).to.equal(226);
    expect(json).not.to.have.any.keys('FTPD_PASSWORD', 'ftpd_webhook_secret');
    expect(json).to.include({
      FTPD_UPLOAD_FILE: path.join(server.folder, 'served/in/Büro 1.pdf'),
      FTPD_UPLOAD_PATH: '/in/Büro 1.pdf',
      FTPD_UPLOAD_USER: 'user',
      FTPD_UPLOAD_BYTES: '5',
      FTPD_UPLOAD_CONFIRMED: 'true',
    });
  });

  itOnPosix('runs in the shell, which never reads a name as a command', async () => {
    const command = 'echo "$FTPD_UPLOAD_PATH" >> log && echo done';
    const server = await ftpd(['served', '--password', 'secret', '--on-upload', command], { files: { served: null } });
    const name = `a'; touch x; "$(touch y)" \`touch z\``;
    expect((await (await server.attempt()).upload(`STOR ${name}`, '')).code).to.equal(226);
    expect([server.read('log'), fs.readdirSync(server.folder).sort()]).to.deep.equal([`/${name}\n`, ['log', 'served']]);
    await server.prints(/info {2}done\n/);
  });

  it('has each line that it prints logged as a line', async () => {
    const command = `"${process.execPath}" -p "['', 'one', 'two'].join(require('os').EOL)"`;
    const server = await ftpd(['--password', 'secret', '--on-upload', command]);
    await (await server.attempt()).upload('STOR a', '');
    await server.prints(/info {2}one\n[^]*info {2}two\n/);
  });

  itOnPosix('is not waited for beyond its own exit', async () => {
    const listener = await receiver();
    const command = `${HOOKS['--on-upload'](listener.url)} &`;
    const server = await ftpd(['--password', 'secret', '--on-upload', command], {
      files: { 'hook.js': REPORTING_SCRIPT },
    });
    expect((await (await server.attempt()).upload('STOR a', '')).code).to.equal(226);
    (await listener.next()).answer(200);
  });

  it('gives 451 when there is no such program', async () => {
    const server = await ftpd(['--password', 'secret', '--on-upload', 'no-such-program-for-ftpd']);
    expect((await (await server.attempt()).upload('STOR a', '')).code).to.equal(451);
    await server.prints(/command failed: it exited with/);
  });
});

describe('the webhook', () => {
  it('gets signed JSON, with the password in its URL as a header', async () => {
    const listener = await receiver();
    const url = `${listener.url.replace('//', '//ann:p%40ss@')}/hook?token=t`;
    const server = await ftpd(['--password', 'secret', '--webhook', url], { env: { FTPD_WEBHOOK_SECRET: 'shared' } });
    const reply = (await server.attempt()).upload('STOR é.txt', 'hello');
    const { request, body, json, answer } = await listener.next();
    answer(204);
    expect([(await reply).code, request.method, request.url]).to.deep.equal([226, 'POST', '/hook?token=t']);
    expect(request.headers).to.include({
      'content-type': 'application/json',
      authorization: `Basic ${btoa('ann:p@ss')}`,
      'x-ftpd-signature': `sha256=${createHmac('sha256', 'shared').update(body).digest('hex')}`,
    });
    const file = path.join(server.folder, 'é.txt');
    expect(json).to.include({ event: 'upload', file, path: '/é.txt', username: 'user', bytes: 5, confirmed: true });
    expect(json).to.include.keys('id', 'time', 'address');
  });

  it('gives 451 when nobody listens, and keeps its token out of the log', async () => {
    const listener = await receiver();
    const server = await ftpd(['--password', 'secret', '--webhook', `${listener.url}/hunter2`, '--log-level', 'trace']);
    const client = await server.attempt();
    const data = await client.begin('STOR a');
    await once(listener.server.close(), 'close');
    data.end();
    expect((await client.reply()).code).to.equal(451);
    await server.prints(/The webhook at http:\S+ failed: connection refused/);
    expect(server.stdout).not.to.include('hunter2');
  });

  it('gives 451 when the receiver switches protocols', async () => {
    const { listener, server, upload } = await hooked('--webhook');
    const reply = upload('a');
    const { request } = await listener.next();
    request.socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    expect(await reply).to.equal(451);
    await server.prints(/failed: it answered 101/);
  });

  it('is not called when the command has failed', async () => {
    const listener = await receiver();
    const server = await ftpd(['--password', 'secret', '--on-upload', 'exit 1', '--webhook', listener.url]);
    expect([(await (await server.attempt()).upload('STOR a', '')).code, listener.count]).to.deep.equal([451, 0]);
  });

  it('has its mistakes named', () =>
    expectMistakes([
      ['--webhook localhost:8080/hook', '--webhook takes a URL that starts with http'],
      ['--port 0 --webhook http://ann:50%off@127.0.0.1/', 'write % as %25.'],
      ['--webhook-secret x', '--webhook-secret needs --webhook.'],
      ['--hook-timeout 0', '--hook-timeout takes a whole number from 1'],
    ]));
});
