import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { until } from '../support/servers.mjs';
import { deployIngest } from './support/ingest.mjs';
import { digest, rename } from './support/stores.mjs';

/** The default, which the sample keeps. */
const PART = 8 * 2 ** 20;
const FILES_EACH = 12;
const MOST_ATTEMPTS = 5;
// Some devices share an address, as they would behind NAT.
const DEVICES = Array.from({ length: 8 }, (_, index) => ({
  name: `device-${index}`,
  address: `127.0.1.${(index % 5) + 1}`,
}));
const ACCOUNTS = Object.fromEntries(DEVICES.map(({ name }) => [name, 'secret']));

describe('sample/ingest behind HAProxy', function () {
  this.timeout(60_000);
  let site;
  beforeEach(async () => (site = await deployIngest(ACCOUNTS, { MAX_UPLOAD_MIB: 20 })));

  const logIn = async ({ name, address }) => (await site.dial(address)).login(name);

  /** Sends STOR, and resolves when the data may flow. */
  async function begin(client, path) {
    const port = await client.passivePort();
    const socket = await client.dialData(port);
    await client.must(`STOR ${path}`, 150);
    return { socket: socket.resume(), replica: site.replicaOf(port) };
  }

  async function beginOn(replica, device, path) {
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const client = await logIn(device);
      const port = await client.passivePort();
      const socket = await client.dialData(port);
      if (site.replicaOf(port) !== replica) continue;
      await client.must(`STOR ${path}`, 150);
      return { client, socket: socket.resume() };
    }
    throw new Error(`No connection went to replica ${replica}`);
  }

  /** Uploads as a device would: after any failure it connects again and retries. Adds each 226 to `confirmed`. */
  async function runDevice(device, confirmed) {
    let client;
    for (let index = 0; index < FILES_EACH; index++) {
      const data = randomBytes(1 + index * 20_000);
      for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        // A new name each time, because a killed replica may have stored the last attempt.
        const path = `day/${index}-${attempt}`;
        try {
          client ??= await logIn(device);
          const { socket, replica } = await begin(client, path);
          socket.end(data);
          const { code, text } = await client.reply();
          if (code !== 226) throw new Error(text);
          confirmed.push({ device, key: `${device.name}/${path}`, data, replica });
          break;
        } catch (error) {
          if (attempt === MOST_ATTEMPTS - 1) throw error;
          client?.socket.destroy();
          client = undefined;
        }
      }
    }
  }

  async function expectStoredAndAnnounced(confirmed) {
    const messages = await site.messages();
    for (const { device, key, data } of confirmed) {
      const { name: account, address } = device;
      expect(digest(await site.cloud.get(key)), key).to.equal(digest(data));
      const [{ id, brokerId, ...message }, ...repeats] = messages.filter((other) => other.key === key);
      const { bucket } = site.cloud;
      expect(message).to.deep.equal({
        subject: `uploads.${account}`,
        account,
        address,
        bucket,
        key,
        bytes: data.length,
        confirmed: true,
      });
      expect([brokerId, repeats]).to.deep.equal([id, []]);
    }
    expect(new Set(messages.map(({ id }) => id)).size).to.equal(messages.length);
    return messages;
  }

  /** Starts every device, and resolves once both replicas have confirmed some uploads. */
  async function startLoad(confirmed) {
    const load = Promise.all(DEVICES.map((device) => runDevice(device, confirmed)));
    const served = (name) => confirmed.filter(({ replica }) => replica === name).length;
    await Promise.race([load, until(() => served('A') >= 5 && served('B') >= 5)]);
    expect(confirmed.length).to.be.below(DEVICES.length * FILES_EACH);
    return { load };
  }

  it('loses nothing when a replica is drained in the middle of the load', async () => {
    const { A, B } = site.replicas;
    const [device] = DEVICES;
    const data = randomBytes(2 * PART + 1);
    const long = await beginOn('A', device, 'long');
    long.socket.write(data.subarray(0, PART + 1));
    const confirmed = [];
    const { load } = await startLoad(confirmed);

    const exited = A.stop('SIGTERM');
    await A.prints(/Draining/);
    expect([await A.health(), await B.health()]).to.deep.equal([503, 200]);
    long.socket.end(data.subarray(PART + 1));
    expect((await long.client.reply()).code).to.equal(226);
    await load;
    expect(await exited).to.equal(0);
    await site.startReplica('A');

    expect(confirmed).to.have.length(DEVICES.length * FILES_EACH);
    confirmed.push({ device, key: `${device.name}/long`, data });
    const messages = await expectStoredAndAnnounced(confirmed);
    const files = (await site.cloud.keys()).filter((key) => !key.endsWith('/'));
    expect(files).to.have.members(messages.map(({ key }) => key));
    expect(await site.cloud.openUploads()).to.equal(0);
  });

  it('keeps every confirmed upload when a replica is killed in the middle of the load', async () => {
    const cutOff = await beginOn('A', DEVICES[0], 'cut-off');
    cutOff.socket.write('half');
    const confirmed = [];
    const { load } = await startLoad(confirmed);
    await site.replicas.A.stop('SIGKILL');
    await load;
    await site.startReplica('A');

    expect((await cutOff.client.reply()).code).to.equal(0);
    expect(await site.cloud.keys()).to.not.include(`${DEVICES[0].name}/cut-off`);
    expect(confirmed).to.have.length(DEVICES.length * FILES_EACH);
    await expectStoredAndAnnounced(confirmed);
  });

  it('never refuses a retry, and shows a later connection nothing', async () => {
    const stranger = await site.dial('127.0.1.9');
    expect(await stranger.codes('USER device-0', 'PASS wrong', 'USER nobody', 'PASS ')).to.not.include(230);
    expect((await (await logIn(DEVICES[0])).upload('STOR a.jpg', 'first')).code).to.equal(226);
    const client = await logIn(DEVICES[0]);
    expect([await client.list('NLST'), (await client.download('RETR a.jpg')).code]).to.deep.equal([[], 550]);
    expect(await client.code('DELE a.jpg')).to.equal(550);
    expect((await client.upload('STOR a.jpg', 'second')).code).to.equal(226);

    const keys = (await site.messages()).map(({ key }) => key);
    expect(keys.join()).to.match(/^device-0\/a\.jpg,device-0\/a-\w+\.jpg$/);
    expect((await Promise.all(keys.map(site.cloud.get))).map(String)).to.deep.equal(['first', 'second']);
  });

  it('announces a file that is sent under a temporary name once, under its final one', async () => {
    const client = await logIn(DEVICES[0]);
    expect((await client.upload('STOR a.jpg.part', 'data')).code).to.equal(226);
    expect(await rename(client, 'a.jpg.part', 'a.jpg')).to.equal(250);
    expect((await site.messages()).map(({ key }) => key)).to.deep.equal(['device-0/a.jpg']);
  });

  it('stores and announces the file of a client that leaves without its 226', async () => {
    const client = await logIn(DEVICES[0]);
    const { socket } = await begin(client, 'file');
    socket.write('data');
    client.socket.destroy();
    socket.end();
    await until(async () => (await site.messages()).length === 1);
    expect(String(await site.cloud.get('device-0/file'))).to.equal('data');
  });

  it('stores nothing when the data connection is reset on the far side of the proxy', async () => {
    const client = await logIn(DEVICES[0]);
    const { socket } = await begin(client, 'file');
    await new Promise((resolve) => socket.write(Buffer.alloc(PART + 1), resolve));
    await until(() => site.cloud.gateway.sent('part').length === 1);
    socket.resetAndDestroy();
    expect((await client.reply()).code).to.equal(426);
    expect([await site.cloud.keys(), await site.cloud.openUploads()]).to.deep.equal([[], 0]);
  });

  it('stores nothing when a client writes and resets at once', async () => {
    const client = await logIn(DEVICES[0]);
    const codes = new Set();
    for (let round = 0; round < 100; round++) {
      const { socket } = await begin(client, `file-${round}`);
      socket.write(Buffer.alloc([1, 20_000, 200_000, 3_000_000][round % 4]));
      socket.resetAndDestroy();
      codes.add((await client.reply()).code);
    }
    expect([[...codes], await site.cloud.keys()]).to.deep.equal([[426], []]);
  });

  it('takes an upload from each of 400 logins at once', async () => {
    const clients = [];
    for (let index = 0; index < 400; index++) clients.push(await logIn(DEVICES[index % DEVICES.length]));
    const transfers = await Promise.all(clients.map((client, index) => begin(client, `file-${index}`)));
    for (const { socket } of transfers) socket.end('data');
    const replies = await Promise.all(clients.map((client) => client.reply()));
    expect([...new Set(replies.map(({ code }) => code))]).to.deep.equal([226]);
    expect([(await site.cloud.keys()).length, (await site.messages()).length]).to.deep.equal([400, 400]);
  });

  it('refuses a file over its limit', async () => {
    const client = await logIn(DEVICES[0]);
    expect((await client.upload('STOR file', Buffer.alloc(20 * 2 ** 20 + 1))).code).to.equal(552);
    expect([await site.cloud.keys(), await site.cloud.openUploads()]).to.deep.equal([[], 0]);
  });

  it('publishes once when the broker is too slow for the first try', async () => {
    const client = await logIn(DEVICES[0]);
    site.nats.child.kill('SIGSTOP');
    const reply = client.upload('STOR file', 'data');
    await until(() => site.cloud.gateway.sent('put').some(({ status }) => status === 200));
    // Nothing shows that the sample has given up its first try, which takes four seconds.
    await sleep(5000);
    site.nats.child.kill('SIGCONT');
    expect([(await reply).code, (await site.messages()).length]).to.deep.equal([226, 1]);
  });

  it('takes an upload after PASV, at the address of the proxy', async () => {
    const client = await logIn(DEVICES[0]);
    const numbers = /\((.+)\)/
      .exec((await client.must('PASV', 227)).text)[1]
      .split(',')
      .map(Number);
    expect(numbers.slice(0, 4).join('.')).to.equal(client.socket.remoteAddress);
    (await client.dialData(numbers[4] * 256 + numbers[5])).resume().end('data');
    expect([await client.code('STOR file'), (await client.reply()).code]).to.deep.equal([150, 226]);
  });

  it('loses no message while the broker is down, though the replicas are killed and started meanwhile', async () => {
    await site.nats.stop();
    const client = await logIn(DEVICES[0]);
    expect((await client.upload('STOR file', 'data')).code).to.equal(226);
    for (const name of ['A', 'B']) await site.replicas[name].stop('SIGKILL').then(() => site.startReplica(name));
    await site.restartNats();
    await expectStoredAndAnnounced([{ device: DEVICES[0], key: 'device-0/file', data: Buffer.from('data') }]);
  });
});
