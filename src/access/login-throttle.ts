import { ignore } from '../support/errors';
import { startTimer } from '../support/waiting';

const MAX_ADDRESSES = 10_000;
const FORGET_AFTER_MS = 15 * 60_000;

interface History {
  failures: number;
  lastFailure: number;
  checking: number;
  waiting: Set<() => void>;
  timer?: NodeJS.Timeout;
}

/** One login attempt's place in the line of its address. */
export interface Turn {
  /** Resolves when the credentials may be checked. Absent if they may be at once. */
  granted: Promise<void> | undefined;
  /** Lets the next in line go, though this check has not ended. Its failure will still count. */
  stepAside(): void;
  /** Must be called in the end, granted or not. Only the first call counts. */
  finish(failed: boolean): void;
}

/**
 * Slows guessing by address, however many connections it opens. Checks in progress count as failures until they
 * succeed, or a burst of parallel guesses would all be checked before the first had failed. A success forgives
 * nothing, or one valid account would buy unlimited guesses at the others.
 */
export class LoginThrottle {
  /** The first to be forgotten comes first. An address that has failed moves to the end at each try. */
  private readonly histories = new Map<string, History>();

  constructor(
    private readonly freeFailures: number,
    private readonly delay: number,
  ) {}

  get size(): number {
    return this.histories.size;
  }

  enter(address: string): Turn {
    const history = this.historyOf(address);
    let state: 'waiting' | 'checking' | 'aside' | 'finished' = 'waiting';
    let onGranted = ignore;
    let granted: Promise<void> | undefined;
    const grant = (): void => {
      state = 'checking';
      history.checking++;
      onGranted();
    };
    if (history.waiting.size === 0 && this.waitFor(history) === 0) {
      grant();
    } else {
      granted = new Promise((resolve) => (onGranted = resolve));
      history.waiting.add(grant);
      this.admit(history);
    }

    const leave = (next: typeof state, failed: boolean): void => {
      if (state === 'finished') return;
      if (state === 'checking') history.checking--;
      if (state !== 'waiting' && failed) {
        history.failures++;
        history.lastFailure = performance.now();
      }
      state = next;
      history.waiting.delete(grant);
      this.admit(history);
    };
    return { granted, stepAside: () => leave('aside', false), finish: (failed) => leave('finished', failed) };
  }

  /** Milliseconds until the next check may start, or Infinity until one in progress has ended. */
  private waitFor({ failures, checking, lastFailure }: History): number {
    if (this.delay === 0 || failures + checking < this.freeFailures) return 0;
    return checking > 0 ? Infinity : Math.max(0, lastFailure + this.delay - performance.now());
  }

  private admit(history: History): void {
    clearTimeout(history.timer);
    for (const grant of history.waiting) {
      const wait = this.waitFor(history);
      if (wait > 0) {
        history.timer = startTimer(wait, () => this.admit(history));
        return;
      }
      history.waiting.delete(grant);
      grant();
    }
  }

  private historyOf(address: string): History {
    let history = this.histories.get(address);
    if (!history) {
      this.makeRoom();
      history = { failures: 0, lastFailure: 0, checking: 0, waiting: new Set() };
      this.histories.set(address, history);
    } else if (history.failures > 0) {
      if (performance.now() - history.lastFailure > FORGET_AFTER_MS) history.failures = 0;
      this.histories.delete(address);
      this.histories.set(address, history);
    }
    return history;
  }

  private makeRoom(): void {
    for (const [address, history] of this.histories) {
      if (this.histories.size < MAX_ADDRESSES) return;
      if (isAtRest(history)) this.histories.delete(address);
    }
  }
}

function isAtRest(history: History): boolean {
  return history.checking === 0 && history.waiting.size === 0;
}
