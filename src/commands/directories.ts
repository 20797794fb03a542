import { posix } from 'node:path';
import type { ResolvedPath } from '../api/payloads';
import { FtpError, quotePath, reply, type Reply } from '../protocol/reply';
import { admit, claimPath, locate, permit } from '../session/path-gate';
import type { Session } from '../session/session';
import { errorCode } from '../support/errors';
import type { Command } from './command';

export const directoryCommands: Command[] = [
  {
    verb: 'PWD',
    aliases: ['XPWD'],
    run(session, argument) {
      if (argument) throw new FtpError(501, 'PWD takes no argument.');
      return reply(257, `${quotePath(locate(session, '').path)} is current directory`);
    },
  },
  {
    verb: 'CWD',
    aliases: ['XCWD'],
    syntax: '[path]',
    verbatim: true,
    feature: 'TVFS',
    async run(session, argument) {
      const { path } = await admit(session, argument, 'enter');
      if (!(await session.storage.stat(path)).isDirectory) throw new FtpError(550, 'Not a directory.');
      session.connection.cwd = path;
      return reply(250, `CWD successful. ${quotePath(path)} is current directory`);
    },
  },
  {
    verb: 'CDUP',
    aliases: ['XCUP'],
    async run(session) {
      const { path } = await admit(session, '..', 'enter');
      session.connection.cwd = path;
      return reply(250, `Directory changed to ${quotePath(path)}`);
    },
  },
  {
    verb: 'MKD',
    aliases: ['XMKD'],
    syntax: '<path>',
    verbatim: true,
    permissions: ['mkdir'],
    async run(session, argument) {
      const target = await admit(session, argument, 'mkdir');
      if (session.settings.createParentDirectories) await createParents(session, target.path);
      await makeDirectory(session, target);
      return reply(257, `${quotePath(target.path)} directory created`);
    },
  },
  { verb: 'RMD', aliases: ['XRMD'], syntax: '<path>', verbatim: true, permissions: ['delete'], run: removeDirectory },
];

async function makeDirectory(session: Session, target: ResolvedPath): Promise<void> {
  const { storage } = session;
  const release = claimPath(session, target, 'shared');
  await storage.mkdir(target.path).finally(release);
  await session.announce('ftp:mkdir', { connection: session.connection, ...target });
}

async function removeDirectory(session: Session, argument: string): Promise<Reply> {
  const target = protectRoot(await admit(session, argument, 'delete'));
  await session.storage.rmdir(target.path);
  await session.announce('ftp:rmdir', { connection: session.connection, ...target });
  return reply(250, `${quotePath(target.path)} directory removed`);
}

export function protectRoot(target: ResolvedPath): ResolvedPath {
  if (target.path === '/') throw new FtpError(550, 'The root cannot be removed, renamed or changed.');
  return target;
}

/** Each missing parent passes the gate as if the client had sent MKD for it. */
export async function createParents(session: Session, path: string): Promise<void> {
  const parent = locate(session, posix.dirname(path));
  if (parent.path === '/' || (await session.storage.find(parent.path))) return;
  await permit(session, parent, 'mkdir');
  await createParents(session, parent.path);
  try {
    await makeDirectory(session, parent);
  } catch (error) {
    // Another client has just made it.
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}
