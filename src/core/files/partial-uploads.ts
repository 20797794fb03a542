import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import { RecentMap } from '../../support/recent';
import type { Deed } from './authorship';
import type { Delivery } from './endings';
import type { Scope } from './scope';

const MOST_REMEMBERED = 1000;

interface Unrenamed {
  path: string;
  duration: number;
  deed: Deed;
}

/** The files that one login has uploaded under partial names, and that still wait for their rename. */
export class PartialUploads {
  private readonly waiting = new RecentMap<string, Unrenamed>(MOST_REMEMBERED, (file) => this.giveUpOn(file));

  constructor(private readonly scope: Scope) {}

  add(target: ResolvedPath, duration: number): void {
    const { scope } = this;
    const { authorship } = scope.visitor.hub;
    const earlier = this.waiting.get(target.path);
    if (earlier) authorship.giveUp(earlier.deed);
    this.waiting.set(target.path, { path: target.path, duration, deed: authorship.grant(scope.placeOf(target)) });
    scope.visitor.log(LogLevel.DEBUG, `Stored ${target.path}, which waits for its final name`);
  }

  /** What to tell the application of a partial file that is about to get its final name, from whichever connection. */
  describe(from: ResolvedPath, size: number): Omit<Delivery, 'target'> {
    const { scope } = this;
    const confirmed = scope.visitor.hub.authorship.unconfirmedSize(scope.placeOf(from)) === undefined;
    return { bytes: size, duration: this.waiting.get(from.path)?.duration ?? 0, confirmed };
  }

  close(): void {
    for (const file of this.waiting.values()) this.giveUpOn(file);
    this.waiting.clear();
  }

  private giveUpOn({ path, deed }: Unrenamed): void {
    const { scope } = this;
    if (deed.standing === 'good') {
      const message = `${path} was uploaded by ${scope.username} and not renamed. It is kept, but by the partialNames option it has not been announced.`;
      scope.log(LogLevel.WARN, message, { event: 'partial-upload', path });
    }
    scope.visitor.hub.authorship.giveUp(deed);
  }
}
