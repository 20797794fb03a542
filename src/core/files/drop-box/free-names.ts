import { posix } from 'node:path';
import type { ResolvedPath } from '../../../api/payloads';
import { randomToken } from '../../../support/random';
import { Failure } from '../../failure';
import type { Claim, Claimant } from '../claims';
import type { Scope } from '../scope';

const LONGEST_NAME_BYTES = 255;
/** `.tar.gz` counts as one. A dot that starts the name begins none. */
const EXTENSION = /(?<=.)(\.tar)?\.[^.]{1,16}$/i;

export interface ClaimedName {
  target: ResolvedPath;
  claim: Claim;
}

/** Claims the wanted name if no file and no other upload has it, and otherwise a new one beside it. */
export async function claimFreeName(scope: Scope, wanted: ResolvedPath, claimant?: Claimant): Promise<ClaimedName> {
  if (scope.visitor.hub.claims.isClaimed(scope.placeOf(wanted))) return claimBeside(scope, wanted, claimant);
  const claim = claimNow(scope, wanted, claimant);
  try {
    const found = await scope.storage.find(wanted.path);
    if (!found) return { target: wanted, claim };
    if (found.isDirectory) throw new Failure('is-a-folder');
  } catch (error) {
    claim.release();
    throw error;
  }
  claim.release();
  return claimBeside(scope, wanted, claimant);
}

/** `snap.jpg` becomes `snap-5f0c1e9a77b2.jpg`: random, so that no search is needed and no other server picks the same. */
export function claimBeside(scope: Scope, wanted: ResolvedPath, claimant?: Claimant): ClaimedName {
  const { dir, base } = posix.parse(wanted.path);
  const extension = EXTENSION.exec(base)?.[0] ?? '';
  const ending = `-${randomToken(12)}${extension}`;
  const stem = Array.from(base.slice(0, base.length - extension.length)).slice(0, LONGEST_NAME_BYTES);
  while (Buffer.byteLength(stem.join('') + ending) > LONGEST_NAME_BYTES) stem.pop();
  const target = scope.targetAt(posix.join(dir, stem.join('') + ending));
  return { target, claim: claimNow(scope, target, claimant) };
}

function claimNow(scope: Scope, target: ResolvedPath, claimant: Claimant | undefined): Claim {
  return scope.visitor.hub.claims.takeNow(scope.placeOf(target), { kind: 'turn', claimant });
}
