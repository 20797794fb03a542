import { sep } from 'node:path';
import { FtpError } from '../protocol/reply';

export interface PathClaim {
  /** Two claims are on the same files if they have the same `fs` object, or the same user. */
  fs: object;
  username: string;
  storagePath: string;
  /**
   * `shared`: the name is being written. `sole`: likewise, on the strength of a check that another such writer would
   * undo. `contents`: the folder is being renamed, and nothing in it may be written meanwhile.
   */
  kind: 'shared' | 'sole' | 'contents';
}

/** The names that this server's commands are working on, so that a check still holds when its command acts. */
export class PathClaims {
  private readonly held = { shared: new Set<PathClaim>(), sole: new Set<PathClaim>(), contents: new Set<PathClaim>() };

  /** Returns the way to release the claim. */
  take(claim: PathClaim): () => void {
    const { shared, sole, contents } = this.held;
    const rivals = { shared: [contents], sole: [contents, sole], contents: [contents, sole, shared] }[claim.kind];
    for (const claims of rivals) {
      for (const other of claims) {
        if (conflict(claim, other)) throw new FtpError(450, 'Another connection is writing there. Try again.');
      }
    }
    this.held[claim.kind].add(claim);
    return () => this.held[claim.kind].delete(claim);
  }
}

function conflict(a: PathClaim, b: PathClaim): boolean {
  if (a.fs !== b.fs && a.username !== b.username) return false;
  return (a.kind === 'sole' && b.kind === 'sole' && a.storagePath === b.storagePath) || covers(a, b) || covers(b, a);
}

function covers(folder: PathClaim, other: PathClaim): boolean {
  return folder.kind === 'contents' && other.storagePath.startsWith(folder.storagePath + sep);
}
