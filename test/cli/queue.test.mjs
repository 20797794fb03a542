import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { contentsOf } from '../queue/support.mjs';
import { itOnPosix } from '../support/platform.mjs';
import { PROJECT } from '../support/processes.mjs';
import { scratchFolder, until } from '../support/servers.mjs';
import { hooked, HOOKS, receiver, REPORTING_SCRIPT } from './hook-support.mjs';
import { expectMistakes, ftpd, run } from './support.mjs';

const env = { FTPD_PASSWORD: 'secret' };
const queueOf = ({ folder }) => contentsOf(path.join(folder, 'queue'));
const isEmpty = (server) => Object.keys(queueOf(server)).length === 0;

async function kill(server) {
  server.child.kill('SIGKILL');
  await server.exited;
}

describe('--queue', () => {
  it('posts again with the same id, while the client does not wait, and shows that in /metrics', async () => {
    const { listener, server, upload } = await hooked('--webhook', ['--queue', 'queue', '--metrics-port', '0']);
    expect(await upload('in/a.jpg')).to.equal(226);
    const first = await listener.next();
    first.answer(503);
    const second = await listener.next();
    const metrics = await (
      await fetch(`http://127.0.0.1:${/127\.0\.0\.1:(\d+)\/metrics/.exec(server.stdout)[1]}/metrics`)
    ).text();
    expect(metrics).to.match(
      /^ftpd_queue_waiting 1\n[^]*^ftpd_queue_failed 0\n[^]*^ftpd_queue_oldest_age_seconds \d\d?\b/m,
    );
    second.answer(200);
    const { time, ...fields } = second.json;
    expect(fields).to.deep.equal({
      event: 'upload',
      id: first.json.id,
      file: path.join(server.folder, 'served/in/a.jpg'),
      path: '/in/a.jpg',
      username: 'user',
      address: '127.0.0.1',
      protocol: 'ftp',
      bytes: 5,
      confirmed: true,
    });
    expect(Date.parse(time)).to.be.above(Date.parse(first.json.time));
    await server.prints(/info +Handled \/in\/a\.jpg at attempt 2/);
    await until(() => isEmpty(server));
  });

  for (const [flag, status, reason] of [
    ['--on-upload', 265, /exited with 65: out of paper/],
    ['--webhook', 422, /answered 422/],
  ]) {
    it(`moves an upload to failed/ when ${flag} says that it is wrong`, async () => {
      const { listener, server, upload } = await hooked(flag, ['--queue', 'queue']);
      await upload('a.jpg');
      (await listener.next()).answer(status);
      await until(() => !queueOf(server).waiting);
      expect(server.read(`queue/failed/${queueOf(server).failed[2]}`)).to.match(reason);
      await server.prints(/will not be retried\. To put it back, move failed\/[\w-]+\.\* to waiting\//);
    });
  }

  it('ends an attempt at --hook-timeout, and gives the command a file of its own each time', async () => {
    const { listener, server, upload } = await hooked('--on-upload', ['--queue', 'queue', '--hook-timeout', '2']);
    await upload('a.jpg');
    await listener.next();
    const { FTPD_UPLOAD_FILE: file } = (await listener.next()).json;
    expect(path.relative(server.folder, file)).to.match(/^queue.work.a-[\w-]+-2\.jpg$/);
    expect(fs.readFileSync(file, 'utf8')).to.equal('hello');
    await server.prints(/longer than the --hook-timeout of 2 s/);
  });

  it('does not repeat a command because the webhook fails, not even after a kill', async () => {
    const [command, hook] = [await receiver(), await receiver()];
    const flags = [
      'served',
      '--queue',
      'queue',
      '--on-upload',
      HOOKS['--on-upload'](command.url),
      '--webhook',
      hook.url,
    ];
    const first = await ftpd(flags, { files: { 'hook.js': REPORTING_SCRIPT, served: null }, env });
    await (await first.attempt()).upload('STOR a.jpg', 'hello');
    (await command.next()).answer(200);
    (await hook.next()).answer(500);
    await hook.next();
    await kill(first);
    const second = await ftpd(flags, { folder: first.folder, env });
    expect(first.stdout).not.to.include('in the queue');
    expect(second.stdout).to.include('Uploads in the queue: 1 waiting, 0 failed');
    (await hook.next()).answer(200);
    await until(() => isEmpty(second));
    expect([command.count, fs.readdirSync(path.join(first.folder, 'queue/command-done'))]).to.deep.equal([1, []]);
  });

  itOnPosix("lets the manual's mv survive a kill just after it, and a name that comes twice", async () => {
    const [, move] = /--on-upload '(mv .*)'/.exec(fs.readFileSync(path.join(PROJECT, 'docs/queue.md'), 'utf8'));
    const line = `${move.replace(/\S+$/, 'done/')} && { test -e killed || { touch killed; kill -9 $PPID; }; }`;
    const flags = ['served', '--queue', 'queue', '--on-upload', line];
    const first = await ftpd(flags, { files: { served: null, done: null }, env });
    await (await first.attempt()).upload('STOR snap.jpg', 'first');
    await first.exited;
    const second = await ftpd(flags, { folder: first.folder, env });
    await (await second.attempt()).upload('STOR snap.jpg', 'second');
    await until(() => isEmpty(second));
    const moved = fs.readdirSync(path.join(first.folder, 'done')).sort();
    expect(moved.map((name) => first.read(`done/${name}`))).to.deep.equal(['first', 'first', 'second']);
  });

  it("deletes the client's file with --remove-after", async () => {
    const { listener, server, upload } = await hooked('--webhook', ['--queue', 'queue', '--remove-after', '1']);
    await upload('in/a.jpg');
    const { answer, json } = await listener.next();
    expect(fs.existsSync(json.file)).to.equal(true);
    answer(200);
    await until(() => !fs.existsSync(json.file) && isEmpty(server));
  });

  it('refuses a folder that another ftpd has', async () => {
    const { server, listener } = await hooked('--webhook', ['--queue', 'queue']);
    const { code, stderr } = await run(['--port=0', '--queue=queue', `--webhook=${listener.url}`], {
      cwd: server.folder,
    });
    expect([code, /^ftpd: Cannot use the queue folder .*another running server/.test(stderr)]).to.deep.equal([1, true]);
  });

  it('names what is missing or wrong', () =>
    expectMistakes(
      [
        ['--queue q', '--queue needs --on-upload or --webhook'],
        ['--on-upload true --remove-after 5', '--remove-after needs --queue'],
        ['--on-upload true --queue q --remove-after 1h', '--remove-after takes a whole number'],
        ['--on-upload true --queue . --port 0', 'is not a queue'],
        ['--config c.json', 'use --queue'],
      ],
      { cwd: scratchFolder({ 'c.json': '{ "uploadQueue": {} }' }) },
    ));
});
