import { Policy } from '../access/policy';
import type { Account } from '../api/account';
import { LogLevel } from '../api/options';
import { Pacer } from '../data/pacer';
import { networkKey } from '../protocol/addresses';
import { FtpError, reply, type Reply } from '../protocol/reply';
import { checkRootedAccount, isRealDisk } from '../settings/account';
import { askAboutPassword, askAboutUser, enterThroughHooks, NEED_PASSWORD, NOT_LOGGED_IN } from './login-events';
import type { Session } from './session';

const ANONYMOUS_NAMES = /^(anonymous|ftp)$/i;

/** Forgets the login, and any that was under way. */
export function resetLogin(session: Session): void {
  const { visible } = session;
  if (session.login) visible.username = visible.fs = visible.root = visible.cwd = null;
  session.logOut();
  session.parameters.pendingUser = undefined;
}

/** Sends the reply to USER. */
export async function nameUser(session: Session, username: string): Promise<void> {
  resetLogin(session);
  if (session.settings.authenticate || anonymousAccount(session, username)) session.reply(NEED_PASSWORD);
  else if (!(await attempt(session, username, () => askAboutUser(session, username)))) return;
  session.parameters.pendingUser = username;
}

/** Gives the reply to PASS, unless it has been sent. */
export async function logIn(session: Session, username: string, password: string): Promise<Reply | undefined> {
  const { authenticate } = session.settings;
  const anonymous = anonymousAccount(session, username);
  const account = anonymous
    ? await enterThroughHooks(session, 'anonymous', anonymous)
    : await attempt(session, username, () => (authenticate ? askHook : askAboutPassword)(session, username, password));
  if (!account || session.isClosed) return undefined;

  try {
    await establish(session, account, !authenticate && !anonymous);
  } catch (error) {
    resetLogin(session);
    throw error;
  }
  return reply(230, 'User logged in, proceed.');
}

function anonymousAccount({ settings: { anonymous } }: Session, username: string): Account | undefined {
  if (!anonymous || !ANONYMOUS_NAMES.test(username)) return undefined;
  return { permissions: 'read-only', ...(anonymous !== true && withDefaults(anonymous)) };
}

function withDefaults(account: Account): Account {
  return { root: '/', cwd: '/', ...account };
}

async function askHook(session: Session, username: string, password: string): Promise<Account | false> {
  const { connection, settings } = session;
  try {
    const answer = await settings.authenticate?.({ username, password, connection });
    if (answer && !session.isClosed) {
      const account = checkRootedAccount(answer, `the account of ${username}`);
      return await enterThroughHooks(session, username, withDefaults(account));
    }
  } catch (error) {
    session.report(error, 'authenticate failed', LogLevel.ERROR, password);
  }
  session.reply(NOT_LOGGED_IN);
  return false;
}

/** Runs one check of credentials when the throttle allows it, and records a refusal. */
async function attempt<Result>(
  session: Session,
  username: string,
  check: () => Promise<Result | false>,
): Promise<Result | false> {
  const turn = session.shared.throttle.enter(networkKey(session.remoteAddress));
  // Hanging up counts as failing, or a guesser could leave whenever the answer was slow to come.
  const stopWatching = session.watchReplies(() => session.isClosed && turn.finish(true));
  try {
    await turn.granted;
    const result = !session.isClosed && (await check());
    turn.finish(!result);
    if (!result && !session.isClosed) {
      session.shared.stats.failedLogins++;
      session.log(LogLevel.WARN, `Login failed for ${username}`);
      session.guard('A listener of ftp:login-failed', () =>
        session.announce('ftp:login-failed', { connection: session.connection, username }),
      );
    }
    return result;
  } finally {
    stopWatching();
    turn.finish(false);
  }
}

async function establish(session: Session, account: Account, isLegacy: boolean): Promise<void> {
  const { connection, shared, settings } = session;
  const { username, fs } = connection;
  const hasRules = Object.keys(account).some((name) => name !== 'fs' && name !== 'root' && name !== 'cwd');
  const policy = hasRules ? new Policy(account, shared.policy) : shared.policy;
  const pacer = policy.maxBytesPerSecond < Infinity ? new Pacer(policy.maxBytesPerSecond) : undefined;
  const isOverLimit = shared.loginsByName.get(username) >= (account.maxConnections ?? Infinity);
  session.login = { username, policy, pacer, isLegacy };
  shared.loginsByName.add(username, 1);
  if (isOverLimit) throw new FtpError(421, 'Too many connections for this user.');

  await session.announce('ftp:login', { connection, username });
  shared.stats.logins++;
  session.log(LogLevel.INFO, `Logged in as ${username}`);
  if (settings.atomicUploads && !isRealDisk(fs) && !fs.ftpFeatures?.atomicWrites && !fs.ftpFeatures?.temporaryNames) {
    session.log(LogLevel.WARN, 'atomicUploads has no effect on a file system without ftpFeatures.temporaryNames');
  }
}
