import { clearTimeout, now } from '../../support/clock';
import { RecentMap } from '../../support/recent';
import { deferred, startTimer, type Deferred } from '../../support/waiting';

const MAX_ADDRESSES = 10_000;
const FORGET_AFTER_MS = 15 * 60_000;
const MAX_NAMES_PER_ADDRESS = 256;
const SPARE_FOR_MS = 24 * 3_600_000;
/** A name's last login is updated at most this often, because a script may log in hundreds of times a second. */
const RENEW_AFTER_MS = 1000;

/** Attempts that are checked in the order of their arrival. */
interface Line {
  checking: number;
  waiting: Set<Turn>;
}

interface History extends Line {
  failures: number;
  /** The earliest time of the next check. Each failure beyond the free ones adds the delay to it. */
  nextTry: number;
  timer?: NodeJS.Timeout;
  /** Names that have logged in from this address and not failed since. Each has a line of its own. */
  spared?: RecentMap<string, Line & { lastLogin: number }>;
}

/** One login attempt's place in line. Give it to `finish` in the end, granted or not. */
export interface Turn {
  readonly history: History;
  readonly address: string;
  readonly username: string;
  line: Line;
  state: 'waiting' | 'checking' | 'aside' | 'finished';
  /** Resolves when the credentials may be checked. Absent if they may be at once. */
  granted: Deferred<void> | undefined;
}

/** `undecided` is a check that has ended with no verdict on a password, such as that of a name alone. */
export type Verdict = 'passed' | 'failed' | 'undecided';

/**
 * Slows password guessing by address, however many connections the address opens. Checks in progress count as failures
 * until they succeed, or a burst of parallel guesses would all be checked before the first had failed. A success does
 * not reset the count, or one valid account would allow unlimited guesses at the others. It only lets that user name
 * skip the address's wait, until the name itself fails. Such a failure adds to the address's wait like any other.
 */
export class LoginThrottle {
  /**
   * The entries are in the order in which they will be forgotten. An address that has failed moves to the end at each
   * try.
   */
  private readonly histories = new Map<string, History>();

  constructor(
    private readonly freeFailures: number,
    private readonly delay: number,
    private readonly onThrottled: (address: string) => void,
  ) {}

  get size(): number {
    return this.histories.size;
  }

  enter(address: string, username: string): Turn {
    const history = this.historyOf(address);
    const own = history.failures > 0 ? history.spared?.get(username) : undefined;
    const line = own && now() - own.lastLogin < SPARE_FOR_MS ? own : history;
    const turn: Turn = { history, address, username, line, state: 'checking', granted: undefined };
    if (line.waiting.size === 0 && this.waitFor(history, line) === 0) {
      line.checking++;
      return turn;
    }
    turn.state = 'waiting';
    turn.granted = deferred();
    line.waiting.add(turn);
    this.admit(history, line);
    return turn;
  }

  /** Lets the next in line go, though this check has not ended. Its failure will still count. */
  stepAside(turn: Turn): void {
    this.leave(turn, 'aside', 'undecided');
  }

  /** Only the first call counts. */
  finish(turn: Turn, verdict: Verdict): void {
    this.leave(turn, 'finished', verdict);
  }

  private leave(turn: Turn, next: Turn['state'], verdict: Verdict): void {
    const { state, history, line, address, username } = turn;
    if (state === 'finished') return;
    turn.state = next;
    if (state === 'waiting') line.waiting.delete(turn);
    if (state === 'checking') line.checking--;
    if (state !== 'waiting' && verdict === 'passed') this.spare(history, username);
    if (state !== 'waiting' && verdict === 'failed') this.charge(history, address, username);
    this.admit(history, line);
    if (line !== history) this.admit(history, history);
  }

  private spare(history: History, username: string): void {
    history.spared ??= new RecentMap(MAX_NAMES_PER_ADDRESS);
    const line = history.spared.get(username) ?? { checking: 0, waiting: new Set(), lastLogin: -Infinity };
    const time = now();
    if (time - line.lastLogin < RENEW_AFTER_MS) return;
    line.lastLogin = time;
    history.spared.set(username, line);
  }

  private charge(history: History, address: string, username: string): void {
    const isPastFree = history.failures >= this.freeFailures;
    history.nextTry = Math.max(now(), isPastFree ? history.nextTry : 0) + this.delay;
    if (++history.failures === this.freeFailures && this.delay > 0) this.onThrottled(address);

    const own = history.spared?.get(username);
    history.spared?.delete(username);
    for (const turn of own?.waiting ?? []) {
      turn.line = history;
      history.waiting.add(turn);
    }
    own?.waiting.clear();
  }

  /** Milliseconds until the next check in the line may start, or Infinity until one in progress has ended. */
  private waitFor(history: History, line: Line): number {
    const failures = line === history ? history.failures : 0;
    if (this.delay === 0 || failures + line.checking < this.freeFailures) return 0;
    return line.checking > 0 ? Infinity : Math.max(0, history.nextTry - now());
  }

  private admit(history: History, line: Line): void {
    if (line === history && history.timer) clearTimeout(history.timer);
    if (line.waiting.size === 0) return;
    for (const turn of line.waiting) {
      const wait = this.waitFor(history, line);
      if (wait > 0) {
        if (line === history) history.timer = startTimer(wait, () => this.admit(history, line));
        return;
      }
      line.waiting.delete(turn);
      line.checking++;
      turn.state = 'checking';
      turn.granted?.resolve();
    }
  }

  private historyOf(address: string): History {
    let history = this.histories.get(address);
    if (!history) {
      this.makeRoom();
      history = { failures: 0, nextTry: 0, checking: 0, waiting: new Set() };
      this.histories.set(address, history);
    } else if (history.failures > 0) {
      if (now() - (history.nextTry - this.delay) > FORGET_AFTER_MS) history.failures = 0;
      this.histories.delete(address);
      this.histories.set(address, history);
    }
    return history;
  }

  private makeRoom(): void {
    for (const [address, history] of this.histories) {
      if (this.histories.size < MAX_ADDRESSES) return;
      if (history.checking === 0 && history.waiting.size === 0) this.histories.delete(address);
    }
  }
}
