// The lock is a listening socket. The system closes it when its process ends, however that happens, and no process id is involved.
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { errorCode, ignore } from '../support/errors';
import { loadCrypto, randomBelow, randomToken } from '../support/random';
import { pause } from '../support/waiting';

export type Unlock = () => Promise<void>;

const LOCK_NAME = /^lock-[\da-f]{12}$/;
/** The path of a socket has room for 104 bytes on macOS, and Node cuts a longer one short. */
const LONGEST_FOLDER = 80;
const TRIES = 4;

export const isLockName = (name: string): boolean => LOCK_NAME.test(name);

/** `folder` must be a real path. */
export async function lockFolder(folder: string): Promise<Unlock> {
  for (let tries = 1; ; tries++) {
    const unlock = await (process.platform === 'win32' ? tryPipe(folder) : trySocket(folder));
    if (unlock) return unlock;
    if (tries === TRIES) throw new Error('another running server is using it, and each needs a folder of its own');
    // Two that start at the same moment both step back.
    await pause(10 + randomBelow(60));
  }
}

async function tryPipe(folder: string): Promise<Unlock | undefined> {
  const hash = loadCrypto().createHash('sha256').update(folder.toLowerCase()).digest('hex');
  const pipe = `\\\\.\\pipe\\ftpd-queue-${hash}`;
  // Windows refuses a second listener, but Wine does not.
  if (await isLive(pipe).catch(() => false)) return undefined;
  try {
    const server = await listen(pipe);
    return () => close(server);
  } catch (error) {
    if (errorCode(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

/**
 * Each process listens under a name of its own, and only then looks for others. With one name for all, two processes
 * could both find it dead, and the second would remove the first one's new socket.
 */
async function trySocket(folder: string): Promise<Unlock | undefined> {
  const own = `lock-${randomToken(12)}`;
  const server = await byShortPath(folder, (short) => listen(join(short, own)));
  const unlock = async (): Promise<void> => {
    await close(server);
    await fs.promises.unlink(join(folder, own)).catch(ignore);
  };
  let isAlone = false;
  try {
    const names = (await fs.promises.readdir(folder)).filter(isLockName);
    const others = names.filter((name) => name !== own);
    const live = await byShortPath(folder, (short) => Promise.all(others.map((name) => isLive(join(short, name)))));
    isAlone = names.includes(own) && !live.includes(true);
    if (isAlone) await Promise.all(others.map((name) => fs.promises.unlink(join(folder, name)).catch(ignore)));
  } finally {
    if (!isAlone) await unlock();
  }
  return isAlone ? unlock : undefined;
}

async function byShortPath<Result>(folder: string, work: (short: string) => Promise<Result>): Promise<Result> {
  if (Buffer.byteLength(folder) <= LONGEST_FOLDER) return work(folder);
  if (process.platform === 'linux') {
    // This needs no other writable folder, which a container may not have.
    const handle = await fs.promises.open(folder);
    return work(`/proc/self/fd/${handle.fd}`).finally(() => handle.close());
  }
  const link = join(tmpdir(), `ftpd-${randomToken(12)}`);
  await fs.promises.symlink(folder, link);
  return work(link).finally(() => fs.promises.unlink(link));
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).on('error', ignore);
  // Without `exclusive`, the workers of a cluster would leave the socket to their primary, which outlives them.
  await once(server.listen({ path, exclusive: true }), 'listening');
  return server.unref();
}

function close(server: Server): Promise<void> {
  return new Promise((resolve) => server.close(() => resolve()));
}

async function isLive(path: string): Promise<boolean> {
  const socket = connect(path).on('error', ignore);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    const code = errorCode(error) ?? '';
    if (['ECONNREFUSED', 'ECONNRESET', 'ENOENT', 'ENOTSOCK'].includes(code)) return false;
    // A process that is stopped accepts nobody, until its backlog is full.
    if (code === 'EAGAIN') return true;
    throw error;
  } finally {
    socket.destroy();
  }
}
