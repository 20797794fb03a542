import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import fc from 'fast-check';
import { createInbox } from 'ftpd/inbox';
import { runCleanUps } from '../support/clean-up.mjs';
import { serve } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

/** The random part of a name that was stored beside another. */
const tidy = (name) => name.replace(/-[0-9a-f]{12}/, '-*');

/** A drop box whose hook records each file, and with `takesFiles` removes it. */
async function dropBox(storage, { files, takesFiles, ...options } = {}) {
  const store = STORAGES[storage](files);
  const delivered = [];
  const afterUpload = ({ path }) => {
    delivered.push(`${tidy(path)}=${store.read(path)}`);
    if (takesFiles) store.remove(path);
  };
  const served = await serve({ account: { ...store.account, permissions: 'drop-box' }, afterUpload, ...options });
  return { ...served, ...store, delivered };
}

async function inbox() {
  const delivered = [];
  const fs = createInbox(async ({ path, stream }) => delivered.push(`${path}=${await text(stream)}`));
  return { ...(await serve({ account: { fs } })), delivered };
}

/** `>line data` sends data, `<line` receives some, and `--` starts a new connection. Gives each reply in short. */
async function play({ login }, steps) {
  let client = await login();
  const replies = [];
  for (const step of steps) {
    if (step === '--') client = await login();
    else if (step[0] === '>') replies.push((await client.upload(...step.slice(1).split(/ (?=\S*$)/))).code);
    else if (step[0] === '<') replies.push(await client.download(step.slice(1)).then(showData));
    else replies.push(await client.send(step).then(({ code, text }) => (/^(SIZE|MDTM)/.test(step) ? text : code)));
  }
  return replies;
}
const showData = ({ code, data }) => (code === 226 ? `${data}`.trim().replaceAll('\r\n', ',') : code);

/** `kept` is what the hook sees if files stay, and `taken` if each is gone at once, as it is from an inbox. */
const HABITS = {
  'sends the same name again, on a new connection': {
    steps: ['>STOR snap.jpg one', '--', '>STOR snap.jpg two', 'SIZE snap.jpg', '<NLST'],
    replies: [226, 226, '213 3', 'snap.jpg'],
    kept: ['/snap.jpg=one', '/snap-*.jpg=two'],
    taken: ['/snap.jpg=one', '/snap.jpg=two'],
  },
  'sends the same name again, on the same connection': {
    steps: ['>STOR snap.jpg one', '>STOR snap.jpg second', 'SIZE snap.jpg'],
    replies: [226, 226, '213 6'],
    kept: ['/snap.jpg=one', '/snap.jpg=second'],
  },
  'appends to a log': {
    steps: ['>APPE log a', '>APPE log b', 'SIZE log', '--', '>APPE log c'],
    replies: [226, 226, '213 2', 226],
    kept: ['/log=a', '/log=ab', '/log=abc'],
    taken: ['/log=a', '/log=b', '/log=c'],
  },
  'uploads under a partial name, and renames': {
    steps: ['>STOR a.jpg.tmp abc', 'SIZE a.jpg.tmp', 'RNFR a.jpg.tmp', 'RNTO a.jpg', 'SIZE a.jpg', '<NLST'],
    replies: [226, '213 3', 350, 250, '213 3', 'a.jpg'],
    kept: ['/a.jpg=abc'],
  },
  'renames onto the name of an earlier file': {
    steps: ['>STOR a.jpg one', '--', '>STOR a.jpg.part two', 'RNFR a.jpg.part', 'RNTO a.jpg', 'SIZE a.jpg'],
    replies: [226, 226, 350, 250, '213 3'],
    kept: ['/a.jpg=one', '/a-*.jpg=two'],
    taken: ['/a.jpg=one', '/a.jpg=two'],
  },
  'checks, dates and renames its file afterwards': {
    steps: ['>STOR a abcd', 'MFMT 20200102030405 a', 'RNFR a', 'RNTO b', 'MDTM b', 'MLST b', 'SIZE b'],
    replies: [226, 213, 350, 250, '213 20200102030405', 250, '213 4'],
    kept: ['/a=abcd'],
  },
  'lists first': {
    steps: ['<LIST', '<MLSD', '<NLST *.jpg', 'CWD /', '>STOR a.jpg x', '<NLST *.jpg', '<NLST a.jpg'],
    replies: ['', '', '', 250, 226, 'a.jpg', 'a.jpg'],
    kept: ['/a.jpg=x'],
  },
  'writes and deletes a probe': {
    steps: ['>STOR probe x', 'DELE probe', '<NLST', 'SIZE probe', 'MKD test', 'RMD test', '<NLST'],
    replies: [226, 250, '', '550 No such file or directory.', 257, 250, ''],
    kept: ['/probe=x'],
  },
  'makes its folders each time, or never': {
    steps: ['MKD 2026/12', '--', 'MKD 2026/12', 'CWD 2026/12', '>STOR a x', '>STOR /new/deep/b y', 'CWD /new', '<NLST'],
    replies: [257, 257, 250, 226, 226, 250, 'deep'],
    kept: ['/2026/12/a=x', '/new/deep/b=y'],
  },
  'fills a folder, and renames that': {
    steps: ['>STOR batch/a x', 'RNFR batch', 'RNTO done', 'SIZE done/a', 'DELE done/a', 'RMD done'],
    replies: [226, 350, 250, '213 1', 250, 250],
    kept: ['/batch/a=x'],
  },
};

describe('a device that', () => {
  for (const [habit, { steps, replies, kept, taken = kept }] of Object.entries(HABITS)) {
    describe(habit, () => {
      for (const storage of Object.keys(STORAGES)) {
        it(`delivers into a drop box in ${storage}`, async () => {
          for (const options of [{}, { takesFiles: true }, { atomicUploads: true }]) {
            const box = await dropBox(storage, options);
            expect([await play(box, steps), box.delivered, box.errors], JSON.stringify(options)).to.deep.equal([
              replies,
              options.takesFiles ? taken : kept,
              [],
            ]);
          }
        });
      }

      it('delivers into an inbox', async () => {
        const box = await inbox();
        expect([await play(box, steps), box.delivered, box.errors]).to.deep.equal([replies, taken, []]);
      });
    });
  }
});

for (const storage of Object.keys(STORAGES)) {
  describe(`a drop box in ${storage}`, () => {
    it('keeps every file of many devices that use the same names at once', async () => {
      const box = await dropBox(storage);
      const steps = (id) => [
        `>STOR in/a.tmp ${id}`,
        'RNFR in/a.tmp',
        'RNTO in/a.jpg',
        `>STOR in/b.tar.gz ${id}`,
        '>APPE log .',
      ];
      const ids = Array.from({ length: 25 }, (_, id) => id);
      const replies = await Promise.all(ids.map((id) => play(box, steps(id))));
      expect(replies).to.deep.equal(ids.map(() => [226, 350, 250, 226, 226]));
      const { log, ...files } = box.contents();
      const holding = (pattern) =>
        Object.entries(files).flatMap(([name, id]) => (pattern.test(name) ? Number(id) : []));
      expect(holding(/^in\/a(-\w+)?\.jpg$/)).to.have.members(ids);
      expect(holding(/^in\/b(-\w+)?\.tar\.gz$/)).to.have.members(ids);
      expect([log.length, Object.keys(files).length, box.delivered.length]).to.deep.equal([25, 50, 75]);
    });

    it('does not take the next file under its name for its own', async () => {
      const box = await dropBox(storage);
      const [first, second] = [await box.login(), await box.login()];
      for (const name of ['a', 'b', 'c']) {
        await first.upload(`STOR ${name}`, 'first');
        box.remove(name);
        await second.upload(`STOR ${name}`, 'other');
      }
      await first.upload('STOR d', 'first');
      box.write('d', 'from another process');
      expect((await first.download('RETR a')).code).to.equal(550);
      expect(await first.codes('DELE a', 'RNFR b', 'RNTO e', 'DELE d')).to.deep.equal([250, 350, 250, 250]);
      await first.upload('STOR c', 'again');
      expect(box.contents()).to.include({ a: 'other', b: 'other', c: 'other', d: 'from another process' });
    });

    it('leaves no fragment, and keeps a file whose replacement breaks', async () => {
      const box = await dropBox(storage);
      const client = await box.login();
      await client.upload('STOR a', 'whole');
      for (const name of storage === 'a custom fs' ? ['b'] : ['a', 'b']) {
        (await client.begin(`STOR ${name}`)).resetAndDestroy();
        expect((await client.reply()).code).to.equal(426);
      }
      expect([box.contents(), await client.list('NLST')]).to.deep.equal([{ a: 'whole' }, ['a']]);
    });

    it("lets no sequence of commands read, list, replace, move or delete another's file", async function () {
      this.timeout(120_000);
      const files = { a: 'SECRET-1', 'd/a': 'SECRET-22', 'b.tmp': 'SECRET-333', hidden: 'SECRET-4444' };
      const name = fc.constantFrom(
        'a',
        'b',
        'b.tmp',
        'd',
        'd/a',
        'd/b',
        'e',
        'e/a',
        '/a',
        '../a',
        '.',
        '*',
        'live',
        'e/live',
      );
      const on = (...verbs) => fc.tuple(fc.constantFrom(...verbs), name).map((words) => [words.join(' ')]);
      const step = fc.oneof(
        on('>STOR', '>STOR', '>STOU', '>APPE').map(([line]) => [`${line} mine`]),
        on('<RETR', '<LIST', '<NLST', '<MLSD', 'STAT', 'SIZE', 'MLST', 'XCRC'),
        on('DELE', 'RMD', 'MKD', 'CWD', 'MFMT 20200101000000', 'SITE CHMOD 000'),
        fc.tuple(name, name).map(([from, to]) => [`RNFR ${from}`, `RNTO ${to}`]),
        name.map((each) => ['REST 2', `>STOR ${each} mine`]),
        fc.constantFrom('a', 'b', 'live', 'e/live').map((each) => [`other ${each}`]),
      );

      const property = fc.asyncProperty(
        fc.array(step, { minLength: 10, maxLength: 30 }),
        fc.boolean(),
        async (steps, takesOwn) => {
          const store = STORAGES[storage](files);
          const others = { ...files };
          const afterUpload = ({ path, connection }) => {
            if (connection.clientName) others[path.slice(1)] = store.read(path);
            else if (takesOwn && !store.read(path).includes('SECRET')) store.remove(path);
          };
          const { login } = await serve({ account: { ...store.account, permissions: 'drop-box' }, afterUpload });
          const [client, other] = [await login(), await login()];
          await other.send('CLNT other');
          let count = 0;
          for (const line of steps.flat()) {
            if (line.startsWith('other')) {
              await other.upload(`STOR /${line.slice(6)}`, `SECRET-${count++}-live`.padEnd(9999, '.'));
              continue;
            }
            const [command, data] = line[0] === '>' ? line.slice(1).split(/ (?=\S*$)/) : [line.replace('<', '')];
            const reply = await (data
              ? client.upload(command, data)
              : line[0] === '<'
                ? client.download(command)
                : client.send(command));
            const seen = `${reply.text} ${reply.data ?? ''}`;
            expect(seen, line).not.to.match(/SECRET|hidden|\b9999\b/);
            // All that this client ever writes comes in fours or, after REST 2, in sixes.
            if (line.startsWith('SIZE') && reply.code === 213) expect(Number(seen.slice(4)) % 2, line).to.equal(0);
          }
          const now = store.contents();
          for (const [path, data] of Object.entries(others))
            expect(now[path]?.replace(/(mine)*$/, ''), path).to.equal(data);
          await runCleanUps();
        },
      );
      await fc.assert(property, { seed: Number(process.env.SEED ?? 959), numRuns: Number(process.env.RUNS ?? 60) });
    });
  });
}

describe('a drop box', () => {
  it('shows folders and its own files, and lets it read those', async () => {
    const box = await dropBox('the disk', { files: { theirs: 'x', 'folder/inner': 'x' } });
    const steps = [
      '>STOR theirs mine',
      '<NLST',
      '<NLST folder',
      '<RETR theirs',
      '<RETR folder/inner',
      '<MLSD folder/inner',
    ];
    expect(await play(box, [...steps, 'RNFR folder', 'RNTO f', 'RMD folder'])).to.deep.equal([
      ...[226, 'folder,theirs', '', 'mine', 550, 550],
      ...[350, 550, 550],
    ]);
  });

  it('lets a device believe that it has changed a mode', async () => {
    const box = await dropBox('memory');
    const [, code, row] = await play(box, ['>STOR a x', 'SITE CHMOD 000 a', '<LIST']);
    expect([code, row.slice(0, 10), box.account.fs.statSync('/a').mode & 0o777]).to.deep.equal([
      200,
      '----------',
      0o644,
    ]);
  });

  it("resumes its own upload, and nobody else's", async () => {
    const box = await dropBox('the disk', { files: { theirs: 'abcd' } });
    expect(
      await play(box, ['>STOR a abcd', 'REST 2', '>STOR a XYZ', 'SIZE a', 'REST 2', '>STOR theirs x']),
    ).to.deep.equal([...[226, 350, 226, '213 5'], ...[350, 554]]);
    expect(box.contents()).to.deep.equal({ a: 'abXYZ', theirs: 'abcd' });
  });

  it('finds room beside a name of the greatest length, and beside one that is taken at the last moment', async () => {
    const long = `${'é'.repeat(125)}.jpeg`;
    const box = await dropBox('the disk', { files: { [long]: 'old' } });
    const client = await box.login();
    expect((await client.upload(`STOR ${long}`, 'new')).code).to.equal(226);
    const port = await client.passivePort();
    await client.must('STOR late', 150);
    box.write('late', 'from another process');
    (await client.dialData(port)).end('mine');
    expect([(await client.reply()).code, box.delivered.map((line) => line.replace(/é+/, 'é'))]).to.deep.equal([
      226,
      ['/é-*.jpeg=new', '/late-*=mine'],
    ]);
  });

  it('remembers only the latest thousand files of a connection', async function () {
    this.timeout(60_000);
    const client = await (await dropBox('memory', { takesFiles: true })).login();
    for (let count = 0; count <= 1000; count++) await client.upload(`STOR ${count}`, 'x');
    expect([await client.codes('SIZE 0', 'SIZE 1'), (await client.list('NLST')).length]).to.deep.equal([
      [550, 213],
      1000,
    ]);
  });

  it('obeys deniedPaths, authorize and partialNames', async () => {
    const options = { deniedPaths: ['*.exe'], authorize: ({ path }) => path !== '/no', partialNames: false };
    const box = await dropBox('the disk', options);
    expect(await play(box, ['>STOR a.exe x', '>STOR no x', '>STOR no/a x', '>STOR a.tmp x'])).to.deep.equal([
      550, 550, 550, 226,
    ]);
    expect(box.delivered).to.deep.equal(['/a.tmp=x']);
  });
});
