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
  /** Resolves when the credentials may be checked. */
  granted: Promise<void>;
  /** Must be called in the end, granted or not. Only the first call counts. */
  finish(failed: boolean): void;
}

/**
 * Slows guessing by address, however many connections it opens. Checks in progress count as failures until they
 * succeed, or a burst of parallel guesses would all be checked before the first had failed. A success forgives
 * nothing, or one valid account would buy unlimited guesses at the others.
 */
export class LoginThrottle {
  /** In order of last use. */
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
    let state: 'waiting' | 'checking' | 'finished' = 'waiting';
    let grant: () => void;
    const granted = new Promise<void>((resolve) => {
      grant = () => {
        state = 'checking';
        history.checking++;
        resolve();
      };
      history.waiting.add(grant);
    });
    this.admit(history);

    const finish = (failed: boolean): void => {
      if (state === 'finished') return;
      if (state === 'checking') history.checking--;
      if (state === 'checking' && failed) {
        history.failures++;
        history.lastFailure = performance.now();
      }
      state = 'finished';
      history.waiting.delete(grant);
      this.admit(history);
      if (history.failures === 0 && isAtRest(history)) this.histories.delete(address);
    };
    return { granted, finish };
  }

  private admit(history: History): void {
    clearTimeout(history.timer);
    for (const grant of history.waiting) {
      if (this.delay > 0 && history.failures + history.checking >= this.freeFailures) {
        if (history.checking > 0) return;
        const wait = history.lastFailure + this.delay - performance.now();
        if (wait > 0) {
          history.timer = setTimeout(() => this.admit(history), wait);
          return;
        }
      }
      history.waiting.delete(grant);
      grant();
    }
  }

  private historyOf(address: string): History {
    const history = this.histories.get(address) ?? {
      failures: 0,
      lastFailure: -Infinity,
      checking: 0,
      waiting: new Set(),
    };
    if (performance.now() - history.lastFailure > FORGET_AFTER_MS) history.failures = 0;
    this.histories.delete(address);
    for (const [oldest, old] of this.histories) {
      if (this.histories.size < MAX_ADDRESSES) break;
      if (isAtRest(old)) this.histories.delete(oldest);
    }
    this.histories.set(address, history);
    return history;
  }
}

function isAtRest(history: History): boolean {
  return history.checking === 0 && history.waiting.size === 0;
}
