// Random requests under random rights. What has happened is read from storage, and never from the server's replies.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { createMemoryFileSystem } from 'ftpd/memory';
import { attributes } from '../sftp/support/packets.mjs';
import { serveSftp } from '../sftp/support/servers.mjs';
import { runCleanUps } from '../support/clean-up.mjs';
import { scratchFolder } from '../support/servers.mjs';

const seed = Number(process.env.SEED ?? 24);
const numRuns = Number(process.env.RUNS ?? 30);
const PERMISSIONS = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'];
/** Longest first. The first three only change rules. */
const FOLDERS = ['/out/old/kept', '/a/in/sub', '/up/box', '/a/in', '/out', '/'];
const folderOf = (file) => FOLDERS.find((folder) => folder === '/' || `${file}/`.startsWith(`${folder}/`));
const folderNamed = (typed) => folderOf(path.posix.resolve(typed.toLowerCase()));
const LINKS = {
  'home/link': 'up/box',
  'home/peek': 'up/box/f',
  'home/ghost': 'up/box/new',
  'home/via': 'up',
  'home/far': '../in',
  'home/d/link': '..',
  'home/up/box/link': '../..',
  'home/up/box/peek': '../../f',
  'in/link': 'sub',
  'in/sub/peek': '../f',
};

const PLACES = [...FOLDERS, '/a', '/up', '/d', '/link', '/via', '/via/box', '/far', '/d/link/up/box', '/up/box/link'];
const DISGUISES = ['/UP/BOX', '/A/In', '/a/in/link', '/out/../a/in/sub/..', '/new', '/new/box'];
const name = fc
  .tuple(
    fc.constantFrom(...FOLDERS, ...FOLDERS, ...PLACES, ...DISGUISES),
    fc.constantFrom(...'f f new new d d/f peek ghost box sub .'.split(' ')),
  )
  .map((parts) => parts.join('/'));

const REQUESTS = {
  RETR: ({ ftp }, a) => ftp.download(`RETR ${a}`),
  LIST: ({ ftp }, a) => ftp.download(`LIST ${path.posix.dirname(a)}`),
  MLSD: ({ ftp }, a) => ftp.download(`MLSD ${a}`),
  NLST: ({ ftp }, a) => ftp.download(`NLST ${path.posix.dirname(a)}/*`),
  STAT: ({ ftp }, a) => ftp.send(`STAT ${path.posix.dirname(a)}`),
  STOR: ({ ftp }, a, _b, data) => ftp.upload(`STOR ${a}`, data),
  APPE: ({ ftp }, a, _b, data) => ftp.upload(`APPE ${a}`, data),
  STOU: async ({ ftp }, a, _b, data) => (await ftp.send(`CWD ${path.posix.dirname(a)}`)) && ftp.upload('STOU', data),
  DELE: ({ ftp }, a) => ftp.send(`DELE ${a}`),
  MKD: ({ ftp }, a) => ftp.send(`MKD ${a}`),
  RMD: ({ ftp }, a) => ftp.send(`RMD ${a}`),
  RNTO: ({ ftp }, a, b) => ftp.codes(`RNFR ${a}`, `RNTO ${b}`),
  'RNTO beside': ({ ftp }, a) => ftp.codes(`RNFR ${a}`, `RNTO ${a}/../new`),
  'RNTO across': ({ ftp }, a, b) => ftp.codes(`RNFR ${a}/../f`, `RNTO ${b}/../new`),
  'RNTO above': ({ ftp }, a) => ftp.codes(`RNFR ${a}/../..`, `RNTO ${a}/../../../new`),
  CHMOD: ({ ftp }, a) => ftp.send(`SITE CHMOD 711 ${a}`),
  get: ({ sftp }, a) => sftp.download(a),
  ls: ({ sftp }, a) => sftp.list(path.posix.dirname(a)),
  put: ({ sftp }, a, _b, data) => sftp.upload(a, data),
  patch: ({ sftp }, a, _b, data) => sftp.upload(a, data, 'WRITE'),
  append: ({ sftp }, a, _b, data) => sftp.upload(a, data, 'WRITE CREAT APPEND'),
  rm: ({ sftp }, a) => sftp.send('REMOVE', a),
  mkdir: ({ sftp }, a) => sftp.send('MKDIR', a, attributes()),
  rmdir: ({ sftp }, a) => sftp.send('RMDIR', a),
  rename: ({ sftp }, a, b) => sftp.send('RENAME', a, b),
  replace: ({ sftp }, a, b) => sftp.replace(a, b),
  chmod: ({ sftp }, a) => sftp.send('SETSTAT', a, attributes({ mode: 0o711 })),
  truncate: ({ sftp }, a) => sftp.send('SETSTAT', a, attributes({ size: 0 })),
  symlink: ({ sftp }, a, b) => sftp.send('SYMLINK', a, b),
};

/** Each folder has contents, and one name, that no other has. */
function filesOf(folder, prefix) {
  const mark = FOLDERS.indexOf(folder);
  const names = ['f', 'd/f', `secret-${mark}`];
  return Object.fromEntries(names.map((file) => [prefix + file, `<${mark} ${file}>`]));
}

async function openSite(rights, options) {
  const disk = scratchFolder({
    ...filesOf('/', 'home/'),
    ...filesOf('/up/box', 'home/up/box/'),
    ...filesOf('/a/in', 'in/'),
    ...filesOf('/a/in/sub', 'in/sub/'),
  });
  if (process.platform !== 'win32')
    for (const [link, target] of Object.entries(LINKS)) fs.symlinkSync(target, path.join(disk, link));
  const memory = createMemoryFileSystem({ ...filesOf('/out', 'ours/'), ...filesOf('/out/old/kept', 'ours/old/kept/') });
  const roots = { '/': [fs, `${disk}/home`], '/a/in': [fs, `${disk}/in`], '/out': [memory, '/ours'] };
  const entry = (folder) => ({ fs: roots[folder]?.[0], root: roots[folder]?.[1], permissions: rights[folder] });
  const virtualFolders = Object.fromEntries(FOLDERS.slice(0, -1).map((folder) => [folder, entry(folder)]));
  const served = await serveSftp({ ...options, account: { ...entry('/'), virtualFolders } });

  /** By the client's path: what each name holds. */
  function survey() {
    const found = new Map();
    const visit = (storage, place, shown) => {
      const stats = storage.lstatSync(place);
      const holds = stats.isFile() ? storage.readFileSync(place, 'utf8') : stats.isDirectory() ? 'folder' : 'link';
      found.set(shown, { holds, mode: stats.mode });
      if (holds !== 'folder') return;
      for (const child of storage.readdirSync(place))
        visit(storage, `${place}/${child}`, path.posix.join(shown, child));
    };
    for (const [shown, [storage, root]] of Object.entries(roots)) visit(storage, root, shown);
    return found;
  }
  return { survey, ftp: await served.login(), sftp: await served.sftp() };
}

/** Gives each thing that has happened, with its path and the permissions of which it needs one. */
function* effects(before, after, reply) {
  const whereIs = (survey, holds) => [...survey.keys()].find((file) => survey.get(file).holds === holds);
  const isFile = ({ holds }) => holds.startsWith('<');
  for (const [file, old] of before) {
    const now = after.get(file);
    if (!now) {
      const isLost = isFile(old) && !whereIs(after, old.holds);
      yield ['removed', file, FOLDERS.includes(file) ? [] : isLost ? ['delete'] : ['delete', 'rename']];
    } else if (now.holds !== old.holds) yield ['changed', file, ['overwrite']];
    else if (now.mode !== old.mode) yield ['given a mode', file, ['chmod', 'overwrite']];
    if (isFile(old) && reply.includes(old.holds)) yield ['read', file, ['read']];
    if (/secret-\d$/.test(file) && reply.includes(path.posix.basename(file))) yield ['listed', file, ['list']];
  }
  for (const [file, now] of after) {
    if (before.get(file)?.holds === now.holds) continue;
    const origin = isFile(now) && whereIs(before, now.holds);
    if (origin) yield ['moved', file, folderOf(origin) === folderOf(file) ? ['rename'] : []];
    else yield ['made', file, { folder: ['mkdir', 'rename'], link: ['rename'] }[now.holds] ?? ['write', 'overwrite']];
  }
}

describe('the rights of virtual folders', () => {
  it('hold for any sequence of FTP and SFTP requests, and no file leaves its folder', async () => {
    const permissions = fc.oneof(fc.subarray(PERMISSIONS), fc.constant(PERMISSIONS), fc.constant([]));
    const allRights = fc.record(Object.fromEntries(FOLDERS.map((folder) => [folder, permissions])));
    const options = fc.record({
      atomicUploads: fc.boolean(),
      createParentDirectories: fc.boolean(),
      followSymlinks: fc.boolean(),
    });
    const requests = fc.array(fc.tuple(fc.constantFrom(...Object.keys(REQUESTS)), name, name), {
      maxLength: 120,
      size: 'max',
    });
    const seen = new Set();
    const property = fc.asyncProperty(allRights, options, requests, async (rights, chosen, sequence) => {
      const site = await openSite(rights, chosen);
      let before = site.survey();
      for (const [index, [verb, a, b]] of sequence.entries()) {
        const { data = '', ...reply } = Object(await REQUESTS[verb](site, a, b, `<upload ${index}>`));
        const after = site.survey();
        for (const [what, file, needs] of effects(before, after, data + JSON.stringify(reply))) {
          const isAllowed = needs.some((permission) => rights[folderOf(file)].includes(permission));
          expect(isAllowed, `${file} was ${what} by ${verb} ${a} ${b}`).to.equal(true);
          if (verb === 'RNTO across')
            expect(folderNamed(`${b}/../new`), `${a} to ${b}`).to.equal(folderNamed(`${a}/../f`));
          seen.add(what);
        }
        before = after;
      }
    });
    // Whatever the seed, each rename between folders and of a folder above one is tried with every right.
    const files = FOLDERS.map((folder) => `${folder}/f`);
    const renames = files.flatMap((a) => [
      ['RNTO above', a],
      ...files.map((b) => ['RNTO across', a, b]).filter(([, , b]) => b !== a),
    ]);
    const examples = [[Object.fromEntries(FOLDERS.map((folder) => [folder, PERMISSIONS])), {}, renames]];
    await fc.assert(property.afterEach(runCleanUps), { seed, numRuns, examples });
    // A server that refused everything would pass the above.
    expect([...seen]).to.include.members(['read', 'listed', 'made', 'changed', 'moved', 'removed']);
  }).timeout(numRuns * 4000);
});
