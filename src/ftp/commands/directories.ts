import { isKind } from '../failure-replies';
import { FtpError, quotePath, reply } from '../wire/reply';
import type { Command, Using } from './command';

type Used = Using<'files' | 'identity' | 'control' | 'missingFolder'>;

export const directoryCommands: Command<Used>[] = [
  {
    verb: 'PWD',
    aliases: ['XPWD'],
    run({ files }, argument) {
      if (argument) throw new FtpError(501, 'PWD takes no argument.');
      return reply(257, `${quotePath(files.pathOf(''))} is current directory`);
    },
  },
  {
    verb: 'CWD',
    aliases: ['XCWD'],
    syntax: '[path]',
    verbatim: true,
    feature: 'TVFS',
    run: async (parts, name) =>
      reply(250, `CWD successful. ${quotePath(await enter(parts, name))} is current directory`),
  },
  {
    verb: 'CDUP',
    aliases: ['XCUP'],
    run: async ({ files }) =>
      reply(250, `Directory changed to ${quotePath(await files.enter('..', { isTakenOnTrust: true }))}`),
  },
  {
    verb: 'MKD',
    aliases: ['XMKD'],
    syntax: '<path>',
    verbatim: true,
    permissions: ['mkdir'],
    async run({ files, missingFolder }, name) {
      missingFolder.cancel();
      return reply(257, `${quotePath(await files.makeFolder(name))} directory created`);
    },
  },
  {
    verb: 'RMD',
    aliases: ['XRMD'],
    syntax: '<path>',
    verbatim: true,
    permissions: ['delete'],
    run: async ({ files }, name) => reply(250, `${quotePath(await files.removeFolder(name))} directory removed`),
  },
];

/** `~` is the folder in which the login began, unless a folder really has that name. */
async function enter(parts: Used, name: string): Promise<string> {
  const { files, identity } = parts;
  const isFromHome = /^~(\/|$)/.test(name) && !(await files.peek('~'));
  const wanted = isFromHome ? `${identity.login?.home ?? '/'}/${name.slice(1)}` : name;
  try {
    return await files.enter(wanted);
  } catch (error) {
    if (isKind(error, 'missing') && !parts.control.isClosed) parts.missingFolder.schedule(files.pathOf(wanted));
    throw error;
  }
}
