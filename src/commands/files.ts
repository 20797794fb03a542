import type { FileInfo } from '../protocol/listing';
import { FtpError, reply, type Reply } from '../protocol/reply';
import { formatTimestamp, parseTimestamp } from '../protocol/times';
import { admit, claimName, claimPath, locate, permit, permitMovingContents } from '../session/path-gate';
import type { Session } from '../session/session';
import { StorageError } from '../storage/storage';
import type { Command } from './command';
import { protectRoot } from './directories';

const ON_PATH = { syntax: '<path>', verbatim: true };

export const fileCommands: Command[] = [
  {
    verb: 'SIZE',
    ...ON_PATH,
    permissions: ['list', 'read'],
    feature: 'SIZE',
    run: async (session, argument) => reply(213, `${(await examine(session, argument)).size}`),
  },
  {
    verb: 'MDTM',
    ...ON_PATH,
    permissions: ['list', 'read'],
    feature: 'MDTM',
    run: async (session, argument) => reply(213, formatTimestamp((await examine(session, argument)).modified)),
  },
  {
    verb: 'DELE',
    ...ON_PATH,
    permissions: ['delete'],
    async run(session, argument) {
      const target = protectRoot(await admit(session, argument, 'delete'));
      await session.storage.unlink(target.path);
      await session.announce('ftp:delete', { connection: session.connection, ...target });
      return reply(250, 'File deleted');
    },
  },
  {
    verb: 'RNFR',
    ...ON_PATH,
    permissions: ['rename'],
    async run(session, argument) {
      session.parameters.renameFrom = undefined;
      session.parameters.renameFrom = protectRoot(await admit(session, argument, 'rename')).path;
      return reply(350, 'Ready for destination name');
    },
  },
  { verb: 'RNTO', ...ON_PATH, permissions: ['rename'], run: rename },
  {
    verb: 'MFMT',
    syntax: '<YYYYMMDDHHMMSS> <path>',
    verbatim: true,
    permissions: ['write', 'overwrite'],
    offIfReplaced: ['STOR'],
    isOffered: (session) => !session.login || session.storage.canSetModified,
    feature: 'MFMT',
    run: setModified,
  },
  {
    verb: 'SITE CHMOD',
    syntax: '<mode> <path>',
    verbatim: true,
    permissions: ['chmod'],
    isOffered: (session) => !session.login || session.storage.canChmod,
    run: changeMode,
  },
];

/** Whoever may download a file may know its size and time, since resuming needs them. */
async function examine(session: Session, argument: string): Promise<FileInfo> {
  const { path } = await admit(session, argument, session.policy.permissions.has('list') ? 'list' : 'read');
  return session.storage.stat(path);
}

async function rename(session: Session, argument: string): Promise<Reply> {
  const { parameters, connection } = session;
  if (parameters.renameFrom === undefined) throw new FtpError(503, 'Send RNFR first.');
  const from = locate(session, parameters.renameFrom);
  parameters.renameFrom = undefined;
  const to = protectRoot(await admit(session, argument, 'rename'));
  // An upload inside the folder could slip past the check of its contents, or lose track of its temporary file.
  const mustBeStill = session.policy.deniesPaths || session.settings.atomicUploads;
  if (mustBeStill && to.path.startsWith(`${from.path}/`)) throw new FtpError(550, 'A folder cannot move into itself.');
  const releaseContents = mustBeStill ? claimPath(session, from, 'contents') : undefined;
  try {
    await permitMovingContents(session, from.path, to.path);
    const { release } = await claimName(session, to);
    await session.storage.rename(from.path, to.path).finally(release);
  } finally {
    releaseContents?.();
  }
  await session.announce('ftp:rename', { connection, ...to, from });
  return reply(250, 'File renamed successfully');
}

/** Splits `value path`, where the path keeps its spaces. */
function splitValueAndPath(argument: string): [string, string] {
  const [, value = '', path = ''] = /^ *(\S+) (.+)$/s.exec(argument) ?? [];
  return [value, path];
}

async function setModified(session: Session, argument: string): Promise<Reply> {
  const [stamp, name] = splitValueAndPath(argument);
  const time = parseTimestamp(stamp);
  if (!time) throw new FtpError(501, 'MFMT takes a UTC time as YYYYMMDDHHMMSS, then a path.');
  const target = protectRoot(locate(session, name));
  // Dating the file just sent is part of sending it.
  await permit(session, target, target.path === session.login?.lastUpload ? 'write' : 'overwrite');
  if (!session.storage.canSetModified) throw new StorageError('ENOSYS', 'The file system has not opted in to utimes');
  await session.storage.setModified(target.path, time);
  return reply(213, `Modify=${stamp}; ${name}`);
}

async function changeMode(session: Session, argument: string): Promise<Reply> {
  const [mode, name] = splitValueAndPath(argument);
  if (!/^0?[0-7]{3,4}$/.test(mode)) throw new FtpError(501, 'SITE CHMOD takes an octal mode, then a path.');
  const { path } = protectRoot(await admit(session, name, 'chmod'));
  if (!session.storage.canChmod) throw new StorageError('ENOSYS', 'The file system has not opted in to chmod');
  // Never the set-id or sticky bits.
  await session.storage.chmod(path, parseInt(mode, 8) & 0o777);
  return reply(200, 'Mode changed');
}
