import type { Server } from 'node:net';
import { clearInterval, now, setInterval } from '../../support/clock';

const KEEP_MS = 1000;

export interface Listener {
  server: Server;
  port: number;
  /** The address that it listens on, or undefined for every interface. */
  bindAddress: string | undefined;
  /** Whether the system chose the port. Only such a listener is kept for the next transfer. */
  isReusable: boolean;
  /** False if another program has the port. */
  isListening: Promise<boolean>;
}

/**
 * Keeps passive listeners open between transfers. Each used port stays in TIME_WAIT for a minute, so a new listener for
 * every transfer would use up the system's ports at a few hundred transfers a second.
 */
export class SpareListeners {
  /** Oldest first. */
  private readonly spare: { listener: Listener; since: number }[] = [];
  private timer?: NodeJS.Timeout;

  add(listener: Listener): void {
    this.spare.push({ listener, since: now() });
    this.timer ??= setInterval(() => this.closeOlderThan(now() - KEEP_MS), KEEP_MS).unref();
  }

  take(bindAddress: string | undefined): Listener | undefined {
    const index = this.spare.findIndex(({ listener }) => listener.bindAddress === bindAddress);
    return index < 0 ? undefined : this.spare.splice(index, 1)[0]?.listener;
  }

  closeOlderThan(time: number): void {
    while (this.spare[0] && this.spare[0].since < time) this.spare.shift()?.listener.server.close();
    if (this.spare.length > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
