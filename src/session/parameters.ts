import type { Codec } from '../protocol/encoding';
import { FACTS, type Fact } from '../protocol/listing';

/** What commands set, and REIN puts back. */
export class Parameters {
  pendingUser?: string;
  renameFrom?: string;
  restartAt = 0;
  isCompressed = false;
  compressionLevel = 6;
  allowsOnlyEpsv = false;
  isDataClear = false;
  hashAlgorithm = 'SHA-256';
  facts: readonly Fact[] = FACTS;

  constructor(public codec: Codec) {}
}
