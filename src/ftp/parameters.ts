import type { Codec } from '../support/encoding';
import { FACTS, type Fact } from './wire/listing';
import { Spelling } from './wire/spelling';

/** The settings that a client's commands change, and that REIN resets. */
export class Parameters {
  pendingUser: string | undefined = undefined;
  /** RNFR sets this function, and RNTO calls it with the new name. */
  renameTo: ((name: string) => Promise<void>) | undefined = undefined;
  restartAt = 0;
  isCompressed = false;
  compressionLevel = 6;
  allowsOnlyEpsv = false;
  hashAlgorithm = 'SHA-256';
  facts: readonly Fact[] = FACTS;
  spelling: Spelling;

  constructor(private readonly encoding: Codec | undefined) {
    this.spelling = new Spelling(encoding);
  }

  forgetLogin(): void {
    this.pendingUser = this.renameTo = undefined;
    this.restartAt = 0;
  }

  reset(): void {
    Object.assign(this, new Parameters(this.encoding));
  }
}
