// Drives this package and the real nodeftpd 0.2.16 through the same scripts.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { expect } from 'chai';
import ours from 'ftpd';
import theirs from 'nodeftpd';
import { diskAdapter, errno } from '../../support/adapters.mjs';
import { afterTest } from '../../support/clean-up.mjs';
import { itOnPosix } from '../../support/platform.mjs';
import { RawClient, readAll } from '../../support/raw-client.mjs';
import { scratchFolder, until } from '../../support/servers.mjs';

const FILES = {
  'a.txt': 'alpha\r\nbeta\n',
  'B.csv': '1,2',
  'c.csv': '3',
  '.hidden': '',
  'dir/inner.txt': 'x',
  empty: null,
};
const LOGIN = ['USER user', 'PASS secret'];
const PARSED_CODES = [213, 257];

/** A line starting with `<` receives data, `>` sends some, and `!` is a transfer that is refused. */
async function observe({ FtpServer }, script, { options, overrides, realDisk } = {}) {
  const root = scratchFolder(FILES);
  const seen = { replies: [], data: [], events: [], calls: [] };
  const server = new FtpServer('127.0.0.1', {
    getRoot: () => root,
    getInitialCwd: () => '/',
    logLevel: -1,
    ...options,
  });
  let connection;
  server.on('client:connected', (connected) => {
    connection = connected;
    connection.on('command:user', (name, success, failure) => (name === 'user' ? success() : failure()));
    connection.on('command:pass', (password, success, failure) =>
      password === 'secret' ? success('user', realDisk ? undefined : diskAdapter(overrides, seen.calls)) : failure(),
    );
    const { emit } = connection;
    connection.emit = function (name, ...args) {
      if (/^(command|file):/.test(name))
        seen.events.push([name, ...args.map((value) => describeArgument(value, args[0]))]);
      return emit.call(this, name, ...args);
    };
  });
  server.listen(0, '127.0.0.1');
  afterTest(() => server.close());
  await once(server.server, 'listening');

  const client = await RawClient.connect(server.server.address().port);
  const note = ({ code, text }) => {
    const parsed = PARSED_CODES.includes(code) && !text.includes('\n') ? text : /^250 .*(".*")/.exec(text)?.[1];
    seen.replies.push([code, parsed]);
    return code;
  };
  note(client.greeting);
  for (const step of script) {
    if (!/^[<>!]/.test(step)) {
      note(await client.send(step));
      continue;
    }
    const socket = await client.openData();
    await until(() => connection.dataSocket);
    const received = readAll(socket);
    if (note(await client.send(step.slice(1))) === 150) {
      if (step[0] === '>') socket.end('uploaded bytes');
      note(await client.reply());
      // nodeftpd leaves the data connection of an empty listing open.
      socket.end();
      seen.data.push((await received).toString());
    }
    socket.destroy();
    await until(() => !connection.dataSocket);
  }
  seen.files = fs
    .readdirSync(root, { recursive: true })
    .sort()
    .map((name) => [name, contentsOf(path.join(root, name))]);
  // Listings are sorted before their entries are examined, so `stat` calls come in another order.
  seen.stats = seen.calls.filter(([name]) => name === 'stat').sort();
  seen.calls = seen.calls.filter(([name]) => name !== 'stat');
  // For a wildcard in the root, nodeftpd left out the slash that it otherwise put after the root.
  seen.calls = seen.calls.map((call) => (call[0] === 'readdir' && call[1] === root ? ['readdir', `${root}/`] : call));
  const text = JSON.stringify(seen, (key, value) => (key === 'fd' ? typeof value : value));
  return JSON.parse(text.replaceAll(root, '<root>').replace(/\w{3} \d\d \d\d:\d\d/g, '<time>'));
}

function contentsOf(file) {
  return fs.statSync(file).isFile() ? fs.readFileSync(file, 'utf8') : null;
}

function describeArgument(value, state) {
  if (typeof value !== 'object') return typeof value === 'function' ? 'function' : value;
  const { user, file, filename, data, errorState, filesize, bytesWritten, time, sTime, eTime, duration } = value;
  const times = [time, sTime, eTime].map((date) => date instanceof Date);
  // At an error nodeftpd reports no count in some places and a wrong `errorState` in others.
  const counts = state === 'close' ? { errorState, filesize, bytesWritten, bytesRead: value.bytesRead } : {};
  return { user, file, filename, data: data?.toString(), times, duration: typeof duration, ...counts };
}

/** Write streams as adapters make them that first look up a folder or fetch a handle. */
const STREAMS = {
  'opens late'(file) {
    let fd;
    const stream = new Writable({
      write: (chunk, _, done) => fs.write(fd, chunk, (error) => done(error, (stream.bytesWritten += chunk.length))),
      final: (done) => fs.close(fd, done),
    });
    setTimeout(() => stream.emit('open', (fd = fs.openSync(file, 'w'))), 100);
    return Object.assign(stream, { bytesWritten: 0 });
  },
  'fails before it opens'() {
    const stream = new PassThrough();
    setTimeout(() => stream.destroy(new Error('no such folder')), 100);
    return stream;
  },
  'fails in the middle'() {
    const stream = new Writable({ write: (chunk, _, done) => done(new Error('the store has gone')) });
    setTimeout(() => stream.emit('open'), 100);
    return stream;
  },
};

const SAME = {
  ...Object.fromEntries(
    Object.entries(STREAMS).map(([habit, createWriteStream]) => [
      `a write stream that ${habit}`,
      [[...LOGIN, '>STOR new.txt', '>STOR second.txt'], { overrides: { createWriteStream } }],
    ]),
  ),
  'logging in': [
    [
      'PASS early',
      'PWD',
      'USER nobody',
      'USER user',
      'PASS wrong',
      'PASS secret',
      'USER user',
      'NOOP',
      'PASS secret',
      ...LOGIN,
      'PASS again',
      'PWD',
      'QUIT',
    ],
  ],
  'commands before login': [
    ['NOOP', 'SYST', 'FEAT', 'TYPE I', 'AUTH TLS', 'PBSZ 0', 'PROT P', 'CWD dir', 'LIST', 'PASV', 'ACCT x', 'WHAT'],
  ],
  'small commands': [
    [...LOGIN, 'ACCT x', 'TYPE A', 'OPTS UTF8 ON', 'STAT', 'PWD x', 'SMNT x', 'LIST', 'RETR a.txt', 'STOR x'],
  ],
  'data addresses': [
    [
      ...LOGIN,
      'PORT 1,2',
      'PORT 127,0,0,1,0,21',
      'PORT 127,0,0,1,200,1',
      'EPRT |1|127.0.0.1|50000|',
      'EPRT |2|2001:db8::1|50000|',
      'EPRT x',
      'PASV',
      'EPSV 1',
    ],
  ],
  directories: [
    [
      ...LOGIN,
      'CWD dir',
      'PWD',
      'CDUP',
      'CDUP',
      'CWD ../../dir',
      'CWD /',
      'CWD missing',
      'CWD a.txt',
      'MKD q"uote',
      'CWD q"uote',
      'PWD',
      'CWD ..',
      'MKD dir',
      'RMD dir',
      'RMD empty',
      'RMD missing',
      'MKD back\\slash',
    ],
  ],
  files: [
    [
      ...LOGIN,
      'SIZE a.txt',
      'MDTM missing',
      'RNFR a.txt',
      'RNTO dir/z.txt',
      'RNFR missing',
      'RNTO other',
      'DELE c.csv',
      'DELE c.csv',
      'DELE dir',
    ],
  ],
  listings: [
    [
      ...LOGIN,
      '<LIST',
      '<NLST',
      '<LIST -la dir',
      '<NLST dir',
      '<LIST a.txt',
      '<NLST dir/inner.txt',
      '<LIST missing',
      '<NLST empty',
      '<NLST *.csv',
      '<LIST ?.txt',
      '<NLST [a].*',
      'STAT dir',
    ],
  ],
  'a wildcard that matches one directory': [[...LOGIN, '<NLST d*']],
  'sort options': [
    [...LOGIN, '<NLST'],
    { options: { filenameSortMap: false, filenameSortFunc: (a, b) => (a < b ? 1 : -1) } },
  ],
  'owner names': [
    [...LOGIN, '<LIST'],
    {
      options: {
        getUsernameFromUid: (id, done) => done(null, `u${id}`),
        getGroupFromGid: (id, done) => done(null, 'staff'),
      },
    },
  ],
  streams: [
    [
      ...LOGIN,
      'TYPE A',
      '<RETR a.txt',
      '!RETR missing',
      '>STOR new.txt',
      '>APPE a.txt',
      '>STOR dir/inner.txt',
      '!STOR missing/x',
    ],
  ],
  'whole files': [
    [...LOGIN, '<RETR a.txt', '>STOR new.txt', '>APPE a.txt'],
    { options: { useReadFile: true, useWriteFile: true } },
  ],
  'the real disk': [
    [
      ...LOGIN,
      '<LIST',
      '<RETR a.txt',
      '>STOR new.txt',
      '>APPE a.txt',
      '!STOR missing/x',
      'MKD m',
      'RMD dir',
      'SIZE a.txt',
    ],
    { realDisk: true },
  ],
  'a failing adapter': [
    [...LOGIN, 'DELE a.txt', 'RMD empty', '!LIST', '!RETR a.txt'],
    {
      overrides: Object.fromEntries(
        ['unlink', 'rmdir', 'readdir', 'open'].map((name) => [
          name,
          (...args) => args.at(-1)(name === 'open' ? errno('EIO') : 'no'),
        ]),
      ),
    },
  ],
  allowedCommands: [
    [...LOGIN, 'PWD', 'NOOP', 'DELE a.txt', 'XPWD'],
    { options: { allowedCommands: [' user', 'Pass', 'PWD', 'NONSENSE'] } },
  ],
  tlsOnly: [['USER user', 'PWD', 'NOOP'], { options: { tlsOnly: true } }],
  'a failing getRoot': [LOGIN, { options: { getRoot: (connection, done) => done(new Error('no')) } }],
};

/** The script, then the last reply code of nodeftpd and of this package. */
const DELIBERATELY_DIFFERENT = [
  [[...LOGIN, 'SIZE missing'], 450, 550],
  [['TYPE E'], 202, 504],
  [['USER nobody', 'PASS secret'], 230, 503],
  [[...LOGIN, 'USER user', 'PWD'], 257, 530],
  [[...LOGIN, 'PORT 127,0,0,2,200,1'], 200, 501],
  [[...LOGIN, 'HELP'], 502, 214],
];

describe('beside nodeftpd 0.2.16', () => {
  for (const [name, [script, setting]] of Object.entries(SAME)) {
    // On Windows, nodeftpd puts backslashes into its replies.
    itOnPosix(`has the same replies, events, fs calls and files for ${name}`, async () => {
      const expected = await observe(theirs, script, setting);
      expect(expected.replies.length).to.be.above(script.length);
      expect(await observe(ours, script, setting)).to.deep.equal(expected);
    });
  }

  for (const [script, before, now] of DELIBERATELY_DIFFERENT) {
    it(`answers ${script.join(', ')} with ${now} where it answered ${before}`, async () => {
      expect((await observe(theirs, script)).replies.at(-1)[0]).to.equal(before);
      expect((await observe(ours, script)).replies.at(-1)[0]).to.equal(now);
    });
  }
});
