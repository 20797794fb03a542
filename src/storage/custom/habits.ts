// What a server has learnt about the kinds of `fs` object that a program passes to it.
import { getOrAdd } from '../../support/maps';
import { RecentMap } from '../../support/recent';

const MOST_KINDS = 256;

/**
 * How many milliseconds a write waits for its stream's `open`, by what earlier streams of that kind have done. A stream
 * that opened only after the first write was either slow or waiting for that write, and one longer wait shows which.
 */
export const WAIT_FOR_OPEN = { unknown: 1000, opens: Infinity, silent: 0, 'opened-late': 5000, 'opens-on-write': 0 };

export interface StreamHabits {
  opening: keyof typeof WAIT_FOR_OPEN;
}

export class AdapterHabits {
  /** It has replaced a file that it was asked to append to. */
  ignoresAppend = false;
  private readonly streams = new RecentMap<string, StreamHabits>(MOST_KINDS);

  /** One wrapper function can return the streams of several libraries. */
  ofStream(stream: object): StreamHabits {
    const kind = describeCode(stream, ['write', '_write', '_writev', '_transform']);
    return getOrAdd(this.streams, kind, (): StreamHabits => ({ opening: 'unknown' }));
  }
}

/** Programs make a new `fs` object at each login, so a kind is recognised by the source text of its methods. */
export class Habits {
  private readonly byKind = new RecentMap<string, AdapterHabits>(MOST_KINDS);
  private readonly byObject = new WeakMap<object, AdapterHabits>();

  of(fs: object): AdapterHabits {
    return getOrAdd(this.byObject, fs, () => {
      // The text of a bound method is always the same, so the names of all properties count too.
      const kind = Object.keys(fs).join() + describeCode(fs, ['createWriteStream', 'writeFile', 'stat']);
      return getOrAdd(this.byKind, kind, () => new AdapterHabits());
    });
  }
}

function describeCode(owner: object, methods: string[]): string {
  const className = (owner as { constructor?: { name?: string } }).constructor?.name;
  return [className, ...methods.map((name) => String(Reflect.get(owner, name)))].join('\0');
}
