// Each shape of FileSystem that programs are known to bring.
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { PassThrough, Readable, Transform, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import Bluebird from 'bluebird';
import { same } from './support/compare.mjs';

const LARGE = '0123456789'.repeat(30_000);
const mtime = new Date('2019-05-06T07:08:09.010Z');
const file = (name, more) => ({ name, size: 3, mtime, isDirectory: () => false, ...more });
const folder = (name, more) => file(name, { isDirectory: () => true, ...more });

// prettier-ignore
const TOUR = [
  '~PWD', '~XPWD', 'LIST', 'NLST', 'LIST dir', 'NLST dir/', 'LIST dir/b.txt', 'NLST ./a.txt', 'LIST missing',
  '~CWD dir', '~PWD', 'NLST', 'RETR c d.txt', 'RETR ../a.txt', '~CDUP', '~CDUP', '~XCWD /dir/', '~XCUP',
  'CWD missing', 'CWD a.txt', '~CWD \\dir\\..\\empty', '~CWD ../../..', '~PWD',
  '=SIZE a.txt', '=MDTM a.txt', 'SIZE dir', 'SIZE missing', 'MDTM missing', 'STAT a.txt', 'STAT dir', 'STAT missing',
  'RETR a.txt', 'REST 6', 'RETR a.txt', 'RETR a.txt', 'REST 0', 'RETR a.txt', 'RETR missing', 'RETR dir',
  'STOR new.txt < one', 'APPE new.txt < two', 'APPE log.txt < first', 'STOR dir//./x.txt < ex', 'STOR a.txt < short',
  'STOR dir\\y.txt < why', 'STOR nothing < ', `STOR large < ${LARGE}`, 'RETR large', 'STOU unique.txt < one',
  'TYPE A', 'STOR text < a\r\nb\n', 'RETR text', 'TYPE I',
  'MKD made', 'MKD made', 'XMKD deep/er/est', 'MKD a.txt', 'RMD deep', 'RMD made', 'XRMD deep/er/est', 'DELE empty',
  'DELE log.txt', 'RMD nothing', 'DELE missing',
  'RNTO early', 'RNFR missing', 'RNFR new.txt', 'RNTO dir/../renamed.txt', 'RNTO again', 'RNFR a.txt', 'RNTO no/where',
  'RNFR dir', 'RNTO moved', 'SITE CHMOD 600 moved/c d.txt', 'SITE CHMOD 600 missing', 'SITE OTHER',
];
// prettier-ignore
const EVERY_VERB = [
  'PWD', 'CWD x', 'CDUP', 'LIST', 'NLST x', 'STAT x', 'SIZE x', 'MDTM x', 'RNFR x', 'RNTO y', 'RETR x', 'STOR x < data',
  'APPE x < data', 'STOU x < data', 'DELE x', 'RMD x', 'MKD x', 'SITE CHMOD 644 x',
];
// prettier-ignore
const METHODS = [
  'currentDirectory', 'chdir', 'get', 'list', 'read', 'write', 'delete', 'mkdir', 'rename', 'chmod', 'getUniqueName',
];

/** `make(run, FileSystem, connection)` gives the file system. */
function sameWith(title, make, steps) {
  same(title, async (run, { FileSystem }) => {
    await run.serve({}, (connection) => ({ fs: run.spy(make(run, FileSystem, connection)), root: '/ignored' }));
    await run.session(...steps);
  });
}

function collector(run, options) {
  const chunks = [];
  const write = (chunk, _encoding, done) => setImmediate(done, null, chunks.push(chunk));
  const stream = new Writable({ write, ...options });
  return Object.assign(stream, { report: (when) => run.note(when, Buffer.concat(chunks).length) });
}

function virtual(run) {
  return {
    currentDirectory: () => '/virtual',
    chdir: (name) => name,
    get: (name) => (name.includes('.txt') ? file(name) : folder(name)),
    list: () => [file('z.txt'), folder('m'), file('a.txt')],
    read: () => Readable.from(['some ', 'strings']),
    write: () => collector(run),
    delete() {},
    mkdir: (name) => name,
    rename() {},
    chmod() {},
    getUniqueName: (name) => `unique-${name}`,
  };
}

describe('ftp-srv and this package, on the disk', () => {
  same('a root alone', async (run) => {
    await run.serve({}, () => ({ root: run.root }));
    await run.session(...TOUR);
  });

  same('a relative root and a first directory', async (run) => {
    await run.serve({}, () => ({ root: path.relative('.', run.root), cwd: 'dir' }));
    await run.session('~PWD', 'NLST', 'STOR x < ex', '~CDUP', 'NLST');
  });

  same('a subclass whose root is relative', async (run, { FileSystem }) => {
    class Relative extends FileSystem {
      get root() {
        return path.relative('.', run.root);
      }
    }
    await run.serve({}, () => ({ fs: new Relative() }));
    await run.session('STOR x < ex', 'RETR dir/b.txt', 'NLST');
  });

  same('a root that is not there yet', async (run) => {
    await run.serve({}, () => ({ root: path.join(run.root, 'new') }));
    await run.session('~PWD', 'NLST', 'MKD a', 'STOR a/x < ex');
  });

  same('a working directory that the program assigns', async (run) => {
    let current;
    await run.serve({}, (connection) => (current = connection) && { root: run.root });
    const client = await run.session('~PWD');
    current.fs.cwd = '/dir';
    await run.play(client, '~PWD', 'RETR b.txt', 'STOR x < ex', '~CWD /empty');
    run.note(current.fs.cwd, current.fs.root, current.fs.connection === current);
  });

  same('methods that are replaced after the login', async (run) => {
    let current;
    await run.serve({}, (connection) => (current = connection) && { root: run.root });
    const client = await run.session('STOR x < before');
    const { write, _resolvePath } = current.fs;
    current.fs.write = (name, options) => write.call(current.fs, `${name}.bak`, options);
    await run.play(client, 'STOR x < after');
    current.fs._resolvePath = (name) => _resolvePath.call(current.fs, `dir/${name}`);
    await run.play(client, 'RETR b.txt', 'NLST');
    current.fs = run.spy(virtual(run));
    await run.play(client, '~PWD', 'RETR b.txt');
  });

  same('a write stream that listens for pipe', async (run) => {
    const write = () => {
      const stream = new Writable({ write: (chunk, _encoding, done) => done(void run.note(`wrote ${chunk}`)) });
      return stream.on('pipe', (source) => run.note('pipe', source.remoteAddress));
    };
    await run.serve({}, () => ({ fs: { write } }));
    await run.session('STOR a < one', 'STOR empty < ');
  });

  same('a method that is replaced on the prototype', async (run, { FileSystem }) => {
    const { read } = FileSystem.prototype;
    FileSystem.prototype.read = () => Readable.from(['patched']);
    try {
      await run.serve({}, () => ({ root: run.root }));
      await run.session('RETR a.txt');
    } finally {
      FileSystem.prototype.read = read;
    }
  });

  sameWith('the base class', (run, FileSystem, connection) => new FileSystem(connection, { root: run.root }), TOUR);

  sameWith(
    'a subclass that overrides _resolvePath',
    (run, FileSystem) =>
      new (class extends FileSystem {
        _resolvePath(name) {
          const { clientPath } = super._resolvePath(name);
          return { clientPath, fsPath: path.join(run.root, clientPath) };
        }
      })(),
    TOUR,
  );

  sameWith(
    'a subclass with its own streams and root',
    (run, FileSystem) =>
      new (class extends FileSystem {
        get root() {
          return run.root;
        }
        write(name) {
          return fs.createWriteStream(this._resolvePath(name).fsPath);
        }
        async read(name, options) {
          return { stream: fs.createReadStream(this._resolvePath(name).fsPath, options) };
        }
        getUniqueName(name) {
          return `${name}.1`;
        }
      })('junk', 'more junk'),
    [`STOR x < ${LARGE}`, 'REST 5', 'RETR x', 'STOU a.txt < again'],
  );

  sameWith(
    'a subclass that listens for close on the stream of the base class',
    (run, FileSystem, connection) =>
      new (class extends FileSystem {
        write(...args) {
          const opened = super.write(...args);
          run.note(opened.stream instanceof fs.WriteStream, opened.stream.path, opened.clientPath);
          opened.stream.once('close', () => run.note('close'));
          return opened;
        }
      })(connection, { root: run.root }),
    ['STOR x < data'],
  );

  same('the methods of the base class, called directly', async (run, { FileSystem }) => {
    for (const args of [[], [null], ['junk', 'junk'], [{}, { root: '', cwd: 'a\\b/../c/' }]]) {
      const { root, _root, cwd, connection } = new FileSystem(...args);
      run.note(root, _root, cwd, connection);
    }
    const files = new FileSystem(null, { root: run.root, cwd: '/dir' });
    for (const name of [undefined, '', '.', 'x/', '..\\..\\..\\x', '/../x', '//x//y', 'C:\\x']) {
      run.note(...Object.entries(files._resolvePath(name)).flat());
    }
    const stats = [await files.get('../a.txt'), ...(await files.list())];
    run.note(...stats.flatMap((each) => [each instanceof fs.Stats, each.name, each.size]));
    run.note(await files.mkdir('p/q'), await files.mkdir('p'), await files.chdir('p'), files.currentDirectory());
    run.note(/^\w{32}$/.test(files.getUniqueName()), Object.keys(files));
    for (const method of ['chdir', 'read', 'delete']) await files[method]('/dir/b.txt/x').catch(run.note);
    await files.chdir('/a.txt').catch((error) => run.note(error.name, error.code));
  });
});

describe('ftp-srv and this package, on a virtual file system', () => {
  sameWith('a plain object that returns values', virtual, EVERY_VERB);

  sameWith(
    "a plain object that returns a library's promises",
    (run) => Object.fromEntries(Object.entries(virtual(run)).map(([name, method]) => [name, Bluebird.method(method)])),
    EVERY_VERB,
  );

  sameWith('an object with no methods', () => ({}), EVERY_VERB);

  for (const missing of METHODS) {
    // Without `list`, the real one answers STAT twice.
    const steps = EVERY_VERB.filter((step) => missing !== 'list' || step !== 'STAT x');
    sameWith(`an object without ${missing}`, (run) => ({ ...virtual(run), [missing]: undefined }), steps);
  }

  for (const [how, fail] of Object.entries({
    throw: (error) => {
      throw error;
    },
    reject: (error) => Promise.reject(error),
  })) {
    // Where getUniqueName fails, the real one overwrites the file that STOU was to spare.
    for (const failing of METHODS.filter((method) => method !== 'getUniqueName')) {
      sameWith(
        `an object whose ${failing} will ${how}`,
        (run) => ({ ...virtual(run), [failing]: () => fail(Object.assign(new Error('Not today'), { code: 452 })) }),
        EVERY_VERB,
      );
    }
  }

  sameWith(
    'messages that are worded for the client',
    () => Object.fromEntries(METHODS.map((name) => [name, () => Promise.reject(new Error(`No ${name} for you`))])),
    ['=PWD', '=CWD x', '=LIST', '=STAT x', '=SIZE x', '=RETR x', '=STOR x < data', '=DELE x', '=MKD x'],
  );

  sameWith('names that are patterns, URLs or odd', virtual, [
    'LIST *.txt',
    'NLST a?[b]',
    'RETR http://example.invalid/a.txt?x=1',
    '~CWD ~',
    '~CWD ../../x/',
    'STOR  spaced  name  < data',
    'STOR büro/файл < data',
    '~MKD c:\\x',
    'REST 7',
    'STOR x < data',
    'REST 7',
    'APPE x < data',
  ]);

  sameWith(
    'results that are quoted, or absent',
    () => ({ currentDirectory: () => '/say "hi"', chdir() {}, mkdir() {} }),
    ['~PWD', '~CWD x', '~MKD x'],
  );

  sameWith(
    'stats that lack almost everything',
    () => {
      const unsure = () => {
        throw new Error('Not implemented');
      };
      const entries = [
        file('plain', { isFile: unsure, isSymbolicLink: unsure }),
        file('numbers', { mtime: 1e12, mode: 0o100640, uid: 'alice', gid: 'staff', size: '42' }),
        folder('.hidden', { mode: 0o700, uid: 0, gid: 7 }),
        file('text time', { mtime: '2001-02-03T04:05:06Z' }),
      ];
      return {
        get: (name) => entries.find((entry) => entry.name === name) ?? { isDirectory: () => true },
        list: () => entries,
      };
    },
    ['LIST', 'NLST', 'LIST plain', '=MDTM numbers', '=SIZE numbers', 'SIZE other', 'MDTM other', 'RNFR other'],
  );

  sameWith(
    'a subclass that keeps its own working directory',
    (_run, FileSystem) =>
      new (class extends FileSystem {
        #trail = [];
        currentDirectory = () => `bucket:${this.#trail.join('>')}`;
        chdir(name) {
          if (name === '..') this.#trail.pop();
          else this.#trail.push(name);
          return this.currentDirectory();
        }
        read(name) {
          return { stream: Readable.from([this.currentDirectory(), name]), clientPath: `seen as ${name}` };
        }
      })(),
    ['~CWD a', '~CWD /b', '=RETR x', '~CDUP', '~PWD'],
  );
});

describe('ftp-srv and this package, with the streams of a program', () => {
  const uploads = (title, write, steps = ['STOR small < data', `STOR large < ${LARGE}`, 'STOR nothing < ']) =>
    sameWith(title, (run) => ({ write: (name) => write(run, name) }), steps);

  uploads('one that stores in _final', (run) => {
    const stream = collector(run, { final: (done) => sleep(20).then(() => done(stream.report('final'))) });
    return { stream, clientPath: '/stored' };
  });

  uploads('one that fails in _final', (run) => collector(run, { final: (done) => done(new Error('Full')) }), [
    '=STOR x < data',
  ]);

  uploads('one that fails in write', (run) => collector(run, { write: (_, __, done) => done(new Error('Full')) }), [
    '=STOR x < data',
  ]);

  uploads('one that stores in flush', (run) => {
    let size = 0;
    const transform = (chunk, _encoding, done) => done(void (size += chunk.length));
    return new Transform({ transform, flush: (done) => done(run.note('flush', size)) });
  });

  uploads('one that acts on finish', (run, name) => {
    const stream = Object.assign(collector(run), { path: `s3://bucket/${name}` });
    return stream.on('finish', () => stream.report('finish'));
  });

  uploads('one that listens for close, stores, and then ends', (run) => {
    const stream = collector(run);
    return stream.once('close', async () => {
      run.note('close', stream.writableEnded);
      await sleep(20);
      stream.report('stored');
      stream.end();
    });
  });

  uploads(
    'one that listens for close, and then fails',
    (run) => {
      const stream = collector(run);
      return stream.once('close', () => sleep(20).then(() => stream.emit('error', new Error('Virus found'))));
    },
    ['=STOR x < data'],
  );

  uploads('a PassThrough that is read in the background', (run) => {
    const stream = new PassThrough();
    stream.pipe(collector(run));
    return stream;
  });

  uploads('a PassThrough that is never read', () => new PassThrough(), ['STOR x < data']);

  uploads(
    'a PassThrough that is read only on close',
    (run) => {
      const stream = new PassThrough({ highWaterMark: 2 });
      return stream.once('close', () => stream.end(run.note(String(stream.read()))));
    },
    ['STOR x < data'],
  );

  uploads(
    'a PassThrough that is paused until close',
    (run) => {
      const stream = new PassThrough({ highWaterMark: 2 }).pause();
      return stream.once('close', () => stream.end(run.note(String(stream.read()))));
    },
    ['STOR x < data'],
  );

  uploads(
    'one that is corked until close',
    (run) => {
      const stream = collector(run).on('finish', () => stream.report('finish'));
      stream.cork();
      return stream.once('close', () => stream.end());
    },
    ['STOR x < data'],
  );

  uploads(
    'one whose write is replaced',
    (run) => {
      const stream = new Writable();
      stream.write = (...args) => !run.note(args.map(String));
      return stream.once('close', () => stream.end());
    },
    ['STOR x < data'],
  );

  uploads('one that is made by hand', (run) => {
    let size = 0;
    const stream = Object.assign(new EventEmitter(), {
      write: (chunk) => void (size += chunk.length),
      end: () => stream.emit('finish', run.note('end', size)),
    });
    return stream;
  });

  const downloads = (title, read) => sameWith(title, () => ({ read }), ['RETR x', 'REST 2', 'RETR x']);

  downloads('a download that ignores the start', () => Readable.from([Buffer.from(LARGE), 'ü']));
  downloads('a download that is already written', () => new PassThrough().end('ready'));
  downloads('a download with a path', () => Object.assign(Readable.from(['x']), { path: 'elsewhere' }));
  downloads('a download that fails midway', () =>
    Readable.from(
      (async function* () {
        yield 'start';
        await sleep(10);
        throw new Error('Lost the source');
      })(),
    ),
  );
});
