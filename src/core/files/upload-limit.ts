import { inspect } from 'node:util';
import type { ResolvedPath } from '../../api/payloads';
import { Failure } from '../failure';
import { toNumber } from '../settings/checks';
import type { Scope } from './scope';
import type { Placement } from './view';

/** How many more bytes one upload may write, under `maxUploadSize`. */
export class UploadLimit {
  static readonly NONE = new UploadLimit(Infinity, Infinity);

  private constructor(
    private readonly limit: number,
    readonly room: number,
  ) {}

  /** Rejects if what the upload keeps of the old file is too much already. */
  static async of(scope: Scope, { target, mode }: Placement): Promise<UploadLimit> {
    const limit = await ask(scope, target);
    if (limit === Infinity) return UploadLimit.NONE;
    const kept = mode.append ? ((await scope.storage.find(target.path))?.size ?? 0) : mode.start;
    const result = new UploadLimit(limit, limit - kept);
    result.check(0);
    return result;
  }

  check(bytes: number): void {
    if (bytes <= this.room) return;
    throw new Failure('over-quota', {
      message: `A file can have at most ${this.limit} bytes.`,
      explanation: `Refused a file of more than ${this.limit} bytes, by the maxUploadSize option`,
    });
  }
}

async function ask(scope: Scope, target: ResolvedPath): Promise<number> {
  const { maxUploadSize } = scope.policy;
  if (typeof maxUploadSize === 'number') return maxUploadSize;
  const answer: unknown = await maxUploadSize(scope.eventFor(target));
  const limit = toNumber(answer);
  if (Number.isNaN(limit)) throw new TypeError(`The maxUploadSize function must give a number, not ${inspect(answer)}`);
  // A quota that has been overdrawn leaves no room.
  return Math.max(0, Math.floor(limit));
}
