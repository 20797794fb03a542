import { now } from '../support/clock';
import type { Log } from './host';

const MOST_LINES = 10;
const PERIOD_MS = 60_000;

/** Passes on ten lines a minute, so that an outage with a long queue does not drown the log. */
export function sparseLog(log: Log): Log {
  let periodStart = -Infinity;
  let lines = 0;
  return (level, message) => {
    if (now() - periodStart > PERIOD_MS) {
      if (lines > MOST_LINES) message += ` (${lines - MOST_LINES} more such lines were left out)`;
      periodStart = now();
      lines = 0;
    }
    if (++lines <= MOST_LINES) log(level, message);
  };
}
