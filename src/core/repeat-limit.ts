import { now } from '../support/clock';

const WINDOW_MS = 60_000;
const MOST_ALIKE = 5;
const MOST_FOR_ONE_ADDRESS = 20;
const MOST_IN_ALL = 300;

/** Bounds the log lines that clients can cause in a minute, so that a scanner cannot fill the disk. */
export class RepeatLimit {
  private readonly byAddress = new Map<string, { lines: string[]; hasNotice: boolean }>();
  private count = 0;
  private windowEnd = 0;

  /** `notify` gets one line where lines begin to be left out. */
  constructor(private readonly notify: (message: string) => void) {}

  allows(address: string, message: string): boolean {
    if (now() >= this.windowEnd) this.startWindow();
    if (this.count >= MOST_IN_ALL) {
      if (this.count++ === MOST_IN_ALL) this.notify('Leaving out further warnings about clients for up to a minute');
      return false;
    }
    const seen = this.byAddress.get(address) ?? { lines: [], hasNotice: false };
    this.byAddress.set(address, seen);
    const alike = seen.lines.filter((line) => line === message).length;
    if (alike < MOST_ALIKE && seen.lines.length < MOST_FOR_ONE_ADDRESS) {
      seen.lines.push(message);
      this.count++;
      return true;
    }
    if (!seen.hasNotice)
      this.notify(`Leaving out repeated warnings${address && ` about ${address}`} for up to a minute`);
    seen.hasNotice = true;
    return false;
  }

  private startWindow(): void {
    this.byAddress.clear();
    this.count = 0;
    this.windowEnd = now() + WINDOW_MS;
  }
}
