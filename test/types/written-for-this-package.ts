import fs from 'node:fs';
import ftpd, { FtpServer, LOG_LEVELS, type Account, type FtpFileSystem } from 'ftpd';
import { RefusalError, type AuthorizeRequest, type CommandRequest, type LoginRequest, type UploadEvent } from 'ftpd';
import { createInbox, type InboxUpload } from 'ftpd/inbox';
import { createMemoryFileSystem } from 'ftpd/memory';

const disk: FtpFileSystem = fs;
const accounts: Account[] = [{ fs: disk, root: '/srv' }, { fs: createMemoryFileSystem() }, { fs: { stat: fs.stat } }];

const server: FtpServer = new ftpd.FtpServer({
  authenticate: async ({ username }) => username === 'ann' && { root: '/srv/inbox', permissions: 'upload-only' },
  afterUpload: ({ path, bytes }) => path.repeat(bytes),
  commands: { 'SITE WHO': { run: ({ connection }) => ({ code: 200, text: connection.username }) } },
  logger: console,
  logLevel: LOG_LEVELS.INFO,
});
server.on('ftp:rename', ({ from, path }) => from.path.concat(path));
server.on('client:connected', (connection) => {
  connection.on('command:pass', (password, success) => success(password.trim(), fs, accounts[0]));
  connection.on('file:stor', function (state, info) {
    return state === 'close' && this.username === info.user;
  });
  connection._command_PING = (argument) => connection.respond(`200 ${argument.trim()}`);
});
server.listen({ port: 21 }, () => undefined);

const typed = new FtpServer({
  authenticate: async ({ username }) => username === 'ann' && { root: '/srv', permissions: 'drop-box', quota: 5 },
  maxUploadSize: ({ connection }) => connection.account.quota,
  afterUpload({ connection, confirmed }) {
    if (!confirmed) throw new RefusalError('over-quota', connection.account.quota.toFixed());
    // @ts-expect-error The account has no such field.
    return connection.account.plan;
  },
});
typed.on('ftp:progress', ({ connection, direction }) => direction.repeat(connection.account.quota));
export const general: FtpServer = typed;

export const hooksDeclaredApart = new FtpServer({
  authenticate: ({ password }: LoginRequest) => password && { fs: createInbox(({ stream }: InboxUpload) => stream) },
  authorize: ({ operation }: AuthorizeRequest) => operation === 'write',
  afterUpload: ({ confirmed }: UploadEvent) => confirmed,
  commands: { X: { run: ({ argument }: CommandRequest) => ({ code: 200, text: argument }) } },
});

// @ts-expect-error The payload of an event is typed.
server.on('ftp:upload', ({ length }) => length);
// @ts-expect-error There is no such permission.
new FtpServer({ permissions: ['execute'] });
