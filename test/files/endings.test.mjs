import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { PART_SIZE } from '../support/object-store.mjs';
import { ATOMIC, failure, LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { until } from '../support/servers.mjs';
import { STORAGES } from '../support/storages.mjs';

/** In the table, `o` is the old file, `h` the head of the upload and `t` its tail. The head fills more than two parts. */
const PIECES = { o: 'OLD', h: 'H'.repeat(2 * PART_SIZE + 1), t: 'TAIL' };
const { o: OLD, h: HEAD, t: TAIL } = PIECES;
const inShort = (text) => text.replace(OLD, 'o').replace(HEAD, 'h').replace(TAIL, 't');

const ENDINGS = ['confirmed', 'unconfirmed', 'broken', 'hook fault', 'refusal'];

/** What is stored after each of the endings: on storage like a disk, in a plain custom fs, and where writes are atomic. */
const CASES = {
  'an ordinary account, a new file': {
    disk: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    plain: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    atomic: ['f=ht', 'f=ht', '', 'f=ht', ''],
  },
  'an ordinary account, over an old file': {
    options: { files: { f: OLD } },
    disk: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    plain: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    atomic: ['f=ht', 'f=o', 'f=o', 'f=ht', ''],
  },
  'an ordinary account, an append': {
    options: { files: { f: OLD } },
    how: { append: true },
    disk: ['f=oht', 'f=oht', 'f=oh', 'f=oht', 'f=oht'],
    plain: ['f=oht', 'f=oht', 'f=oh', 'f=oht', 'f=oht'],
  },
  'atomicUploads, a new file': {
    options: { atomicUploads: true },
    disk: ['f=ht', 'f=ht', '', 'f=ht', ''],
    plain: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    atomic: ['f=ht', 'f=ht', '', 'f=ht', ''],
  },
  'atomicUploads, over an old file': {
    options: { atomicUploads: true, files: { f: OLD } },
    disk: ['f=ht', 'f=o', 'f=o', 'f=o aside=ht', 'f=o'],
    plain: ['f=ht', 'f=ht', 'f=h', 'f=ht', ''],
    atomic: ['f=ht', 'f=o', 'f=o', 'f=ht', ''],
  },
  'upload-only': {
    options: { permissions: 'upload-only' },
    disk: ['f=ht', 'f=ht', '', 'aside=ht', ''],
    plain: ['f=ht', 'f=ht', '', '', ''],
    atomic: ['f=ht', 'f=ht', '', '', ''],
  },
  'a drop box, a new file': {
    options: { permissions: 'drop-box' },
    disk: ['f=ht', 'f=ht', '', 'aside=ht', ''],
    plain: ['f=ht', 'f=ht', '', '', ''],
    atomic: ['f=ht', 'f=ht', '', '', ''],
  },
  'a drop box, beside an old file': {
    options: { permissions: 'drop-box', files: { f: OLD } },
    disk: ['f-*=ht f=o', 'f-*=ht f=o', 'f=o', 'f=o aside=ht', 'f=o'],
    plain: ['f-*=ht f=o', 'f-*=ht f=o', 'f=o', 'f=o', 'f=o'],
    atomic: ['f-*=ht f=o', 'f-*=ht f=o', 'f=o', 'f=o', 'f=o'],
  },
  'a drop box, an append': {
    options: { permissions: 'drop-box', files: { f: OLD } },
    how: { append: true },
    disk: ['f=oht', 'f=oht', 'f=o', 'f=oht', 'f=o'],
    plain: ['f=oht', 'f=oht', 'f=oh', 'f=oht', 'f=oht'],
    atomic: ['f=oht', 'f=oht', 'f=o', 'f=oht', 'f=oht'],
  },
};

const THROWN = { 'hook fault': () => new Error('The broker is down'), refusal: () => new RefusalError('denied') };

async function run(protocol, storage, { options, how }, ending) {
  const hooked = [];
  const afterUpload = ({ path, confirmed }) => {
    hooked.push(`${inShort(box.read(path))} ${confirmed}`);
    if (THROWN[ending]) throw THROWN[ending]();
  };
  const box = await serveUploads(protocol, storage, { afterUpload, ...options });
  const head = protocol === 'SFTP' && ending === 'unconfirmed' ? HEAD + TAIL : HEAD;
  const upload = await (await box.sender()).begin('f', head, how);
  // A stream that is destroyed drops what it has not written yet.
  if (storage === 'a custom fs') await until(() => box.stored().some((file) => file.endsWith(head)));
  const end = { unconfirmed: upload.abandon, broken: upload.reset }[ending] ?? upload.end;
  const answer = await end(TAIL);
  return {
    answer,
    stored: [...box.stored(), ...box.setAside().map((data) => `aside=${data}`)].map(inShort).join(' '),
    hooked,
    announced: box.announced.map(inShort),
    unfinished: box.server.stats().activeTransfers + (box.bucket?.unfinished.size ?? 0),
  };
}

function expected(protocol, column, ending) {
  const isSftp = protocol === 'SFTP';
  const [file] = column[0].split(' ');
  // SFTP has no unconfirmed upload. One that lacks only its CLOSE is broken.
  const isBroken = ending === 'broken' || (isSftp && ending === 'unconfirmed');
  const stored = ending === 'unconfirmed' && isSftp ? column[2].replace('h', 'ht') : column[ENDINGS.indexOf(ending)];
  const isHooked = !isBroken && (ending !== 'unconfirmed' || stored === column[0]);
  const answers = {
    confirmed: OK,
    unconfirmed: isSftp ? 'GONE' : undefined,
    broken: isSftp ? 'GONE' : 426,
    'hook fault': failure(protocol, 451),
    refusal: isSftp ? 'PERMISSION_DENIED' : 550,
  };
  return {
    answer: answers[ending],
    stored,
    hooked: isHooked ? [`${file.split('=')[1]} ${ending !== 'unconfirmed'}`] : [],
    announced: isHooked && !THROWN[ending] ? [file] : [],
    unfinished: 0,
  };
}

for (const protocol of PROTOCOLS) {
  for (const storage of Object.keys(STORAGES)) {
    describe(`the end of an upload over ${protocol} into ${storage}, with`, () => {
      for (const [name, row] of Object.entries(CASES)) {
        const column = row[LIKE_A_DISK.includes(storage) ? 'disk' : ATOMIC.includes(storage) ? 'atomic' : 'plain'];
        for (const ending of column ? ENDINGS : []) {
          it(`${name}: ${ending}`, async () => {
            expect(await run(protocol, storage, row, ending)).to.deep.equal(expected(protocol, column, ending));
          });
        }
      }
    });
  }
}
