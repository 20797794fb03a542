import { expect } from 'chai';
import fc from 'fast-check';
import { RefusalError } from 'ftpd';
import { latch } from '../support/adapters.mjs';
import { runCleanUps } from '../support/clean-up.mjs';
import { OK, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { DropBox, FAILED, SharedFolder } from './models.mjs';

const LOGINS = [
  { user: 'ann', address: '127.0.0.1', protocol: 'FTP' },
  { user: 'ann', address: '127.0.0.1', protocol: 'SFTP' },
  { user: 'ann', address: '127.0.0.2', protocol: 'FTP' },
  { user: 'bob', address: '127.0.0.1', protocol: 'FTP' },
  { user: 'bob', address: '127.0.0.2', protocol: 'FTP' },
];
const ACCOUNTS = {
  'ordinary accounts': [SharedFolder, {}],
  atomicUploads: [SharedFolder, { atomicUploads: true }],
  'a drop box': [DropBox, { permissions: 'drop-box' }],
};
const THROWN = { fault: () => new Error('The broker is down'), refusal: () => new RefusalError('denied') };
const isSize = (answer) => typeof answer === 'string' && /^\d+$/.test(answer);

/** A connection whose upload is open ends it at its next step, whatever that step's `action` is. */
const step = fc.record({
  who: fc.nat(LOGINS.length - 1),
  action: fc.constantFrom(...'put put put append append rename rename rename remove size reconnect'.split(' ')),
  names: fc.shuffledSubarray(['f', 'g', 'f.part'], { minLength: 2, maxLength: 2 }),
  ending: fc.constantFrom('whole', 'whole', 'whole', 'broken', 'fault', 'refusal'),
  staysOpen: fc.constantFrom(false, false, true),
});

async function play(storage, [Model, options], steps) {
  let hook;
  const afterUpload = () => hook();
  const box = await serveUploads('SFTP', storage, { afterUpload, partialNames: true, ...options });
  const model = new Model({ isAtomic: storage === 'an object store', atomicUploads: options.atomicUploads });
  const connections = [];
  const connect = async ({ user, address, protocol }) => {
    const client = await box.sender(user, address, protocol);
    return { user, address, client, own: new Map(), toldMissing: new Set() };
  };
  const visible = () => box.stored().filter((file) => !/^\.ftpd-\w+\.fragment=/.test(file));
  const story = [];
  const check = (what, answer, wanted) => {
    story.push(`${what}: ${answer}`);
    const actual = [answer === OK ? OK : FAILED, visible(), box.announced, box.setAside().sort()];
    expect(actual, story.join('\n')).to.deep.equal([wanted, model.stored, model.announced, model.setAside.sort()]);
  };

  for (const [at, { who, action, names, ending, staysOpen }] of steps.entries()) {
    const connection = (connections[who] ??= await connect(LOGINS[who]));
    const { client } = connection;
    const leave = () => (connections[who] = void (connection.hasLeft = true));
    const hookEnding = ending === 'broken' ? 'whole' : ending;
    hook = () => THROWN[ending] && Promise.reject(THROWN[ending]());

    const isFree = !model.uploads.has(connection);
    if (isFree && action === 'reconnect') {
      story.push(`${who} leaves`);
      await client.leave().then(leave);
    } else if (isFree && (action === 'put' || action === 'append')) {
      const append = action === 'append';
      const wanted = model.begin(connection, names[0], `<${at}`, append);
      if (wanted) connection.upload = await client.begin(names[0], `<${at}`, { append });
      // A stream may take a turn to pass its bytes on.
      if (wanted && storage === 'memory') await new Promise(setImmediate);
      if (wanted) check(`${who} ${action} ${names[0]}`, connection.upload.refusal ?? OK, wanted);
      if (staysOpen) continue;
    } else if (isFree) {
      const given = action === 'rename' ? names : [names[0]];
      const wanted = model[action](connection, ...given, hookEnding);
      const answer = wanted && (await client[action](...given));
      if (wanted) check(`${who} ${action} ${given} (${hookEnding})`, isSize(answer) ? OK : answer, wanted);
    }
    if (!model.uploads.has(connection)) continue;
    const answer = await (ending === 'broken' ? connection.upload.reset() : connection.upload.end('>'));
    if (answer === 'GONE') leave();
    check(`${who} ends (${ending})`, answer, model.end(connection, '>', ending));
  }

  // The shutdown breaks the uploads that are open. One more is in its hook by then, and keeps its file.
  const [called, released] = [latch(), latch()];
  hook = () => (called.open(), released.then(() => Promise.reject(THROWN.refusal())));
  void (await box.sender('carl', undefined, 'FTP')).put('slow', 'kept');
  await called;
  await box.server.shutdown({ graceMs: 0 });
  released.open();
  await until(() => box.server.stats().activeTransfers === 0);
  for (const connection of [...model.uploads.keys()]) model.end(connection, '', 'broken');
  const left = box.stored().filter((file) => file !== 'slow=kept');
  expect([box.read('slow'), left], story.join('\n')).to.deep.equal(['kept', model.stored]);
}

for (const [account, kind] of Object.entries(ACCOUNTS)) {
  describe(`two users with several connections each, with ${account},`, () => {
    for (const storage of ['the disk', 'memory', 'an object store']) {
      it(`get what the model gets in ${storage}, whatever breaks and whichever hook fails`, async function () {
        this.timeout(600_000);
        const property = fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 60, size: 'max' }), (steps) =>
          play(storage, kind, steps).finally(runCleanUps),
        );
        await fc.assert(property, { seed: Number(process.env.SEED ?? 959), numRuns: Number(process.env.RUNS ?? 6) });
      });
    }
  });
}
