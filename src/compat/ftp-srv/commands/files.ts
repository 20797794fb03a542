import nativePath from 'node:path';
import { toFailure } from '../../../core/failure';
import type { Command } from '../../../ftp/commands/command';
import { quotePath, reply, type Reply } from '../../../ftp/wire/reply';
import { formatTimestamp } from '../../../ftp/wire/times';
import { pathOfMadeFolder } from '../file-system';
import { modifiedTime, type ProgramStats } from '../listing';
import { isSourceAtFault } from '../rename-fault';
import type { Request } from '../request';
import { statsOf } from '../storage/program-storage';
import { failureOf, isUnsupported, notify, onFiles } from './on-files';

export const fileCommands: Command[] = [
  {
    verb: 'PWD',
    aliases: ['XPWD'],
    ...onFiles(550, async (request) => {
      request.require('currentDirectory');
      return quoting(257, await request.call('currentDirectory'));
    }),
  },
  { verb: 'CWD', aliases: ['XCWD'], syntax: '<path>', ...onFiles(550, changeFolderOrWarn) },
  {
    verb: 'CDUP',
    aliases: ['XCUP'],
    ...onFiles(550, (request) => changeFolder(Object.assign(request, { name: '..' }))),
  },
  { verb: 'MKD', aliases: ['XMKD'], syntax: '<path>', permissions: ['mkdir'], ...onFiles(550, makeFolder) },
  { verb: 'DELE', syntax: '<path>', permissions: ['delete'], ...onFiles(550, remove) },
  { verb: 'RMD', aliases: ['XRMD'], syntax: '<path>', permissions: ['delete'], ...onFiles(550, remove) },
  {
    verb: 'SIZE',
    syntax: '<path>',
    feature: 'SIZE',
    // An unknown size is not sent as 0, because clients would then download nothing. Without a number they read to the
    // end.
    ...onFiles(550, async (request) => reply(213, `${(await examine(request)).size ?? 'The size is not known'}`)),
  },
  {
    verb: 'MDTM',
    syntax: '<path>',
    feature: 'MDTM',
    ...onFiles(550, async (request) => {
      const time = modifiedTime(await examine(request));
      return reply(213, formatTimestamp(time) + new Date(time).toISOString().slice(-5, -1));
    }),
  },
  { verb: 'RNFR', syntax: '<path>', permissions: ['rename'], ...onFiles(550, nameSource) },
  { verb: 'RNTO', syntax: '<path>', permissions: ['rename'], mustFinish: true, ...onFiles(550, rename) },
  { verb: 'SITE CHMOD', syntax: '<mode> <path>', permissions: ['chmod'], ...onFiles(500, changeMode) },
];

function changeFolderOrWarn(request: Request): Promise<Reply> {
  return changeFolder(request).catch((error: unknown) => {
    const { control, missingFolder } = request.parts;
    if (toFailure(error).kind === 'missing' && !control.isClosed) missingFolder.schedule(request.path);
    throw error;
  });
}

function quoting(code: number, path: unknown): Reply {
  return reply(code, path && typeof path === 'string' ? quotePath(path) : 'OK');
}

async function examine(request: Request): Promise<ProgramStats> {
  const { files, name } = request;
  request.preferDisk('get');
  return statsOf({ name, info: await files.examine(name) });
}

async function changeFolder(request: Request): Promise<Reply> {
  const { files, name, fs, inner, parts } = request;
  request.require('chdir');
  const { path } = await files.resolve(name, 'enter');
  const entered = await request.call('chdir', name);
  // The core needs a working directory for its own rules, also where the program does not keep one in `cwd`.
  parts.connection.cwd = typeof entered === 'string' && entered.startsWith('/') ? entered : path;
  if (typeof fs.cwd === 'string' && fs.cwd !== inner.lastSeenCwd) parts.connection.cwd = inner.lastSeenCwd = fs.cwd;
  return quoting(250, entered);
}

async function makeFolder(request: Request): Promise<Reply> {
  request.parts.missingFolder.cancel();
  const { files, name, fs, parts } = request;
  request.require('mkdir');
  const path = await files.makeFolder(name);
  const made = request.storage?.madeFolder;
  const { root } = parts.connection;
  const isOnDisk = root !== '/' && made === nativePath.join(root, path);
  return quoting(257, isOnDisk ? path : (pathOfMadeFolder(fs, made) ?? made));
}

async function remove(request: Request): Promise<Reply> {
  request.require('delete');
  request.permitChanging(request.name);
  await request.files.removeFile(request.name);
  return reply(250, 'Deleted');
}

async function nameSource(request: Request): Promise<Reply> {
  const { files, name, inner, parts } = request;
  const { permissions } = parts.identity.policy;
  inner.renameFrom = undefined;
  request.preferDisk('get');
  request.permitChanging(name);
  await files.rename(name);
  if (permissions.has('list') || permissions.has('read')) await files.examine(name);
  inner.renameFrom = name;
  return reply(350, 'Send RNTO');
}

/** The old name is checked again, because the file system reads it from the working directory as that is now. */
async function rename(request: Request): Promise<Reply | undefined> {
  const { files, inner, parts, name: newName } = request;
  const { renameFrom } = inner;
  if (renameFrom === undefined) return reply(503, 'Send RNFR first.');
  inner.renameFrom = undefined;
  Object.assign(request, { name: renameFrom, newName });
  let isAboutTarget = false;
  try {
    request.preferDisk('rename');
    const renameTo = await files.rename(renameFrom);
    isAboutTarget = true;
    request.permitChanging(newName);
    await renameTo(newName);
  } catch (error) {
    if (isUnsupported(error)) throw error;
    // The log and the reply give the request's name.
    if (isAboutTarget && !(await isSourceAtFault(toFailure(error).original, request.path))) request.name = newName;
    const failure = failureOf(request, error);
    notify(request, 'RNTO', failure.original);
    throw failure;
  }
  if (inner.isRefused) return undefined;
  parts.replies.send(reply(250, 'Renamed'));
  notify(request, 'RNTO', null, newName);
  return undefined;
}

async function changeMode(request: Request): Promise<Reply> {
  const [, digits, name] = /^([0-7]{1,6}) (.+)$/.exec(request.name) ?? [];
  request.preferDisk('chmod');
  if (!digits || !name) return reply(500, 'Syntax: SITE CHMOD <mode> <path>');
  const mode = parseInt(digits, 8);
  Object.assign(request, { name, mode });
  await request.files.setMode(name, mode);
  return reply(200, 'OK');
}
