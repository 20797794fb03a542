// The names of the server's own files in a user's folders. No client can see or use them.
import { basename } from 'node:path';
import { fitName } from '../support/file-names';
import { randomToken } from '../support/random';

/** `.part` is what releases before 1.2 used for every kind. */
const HIDDEN_NAME = /(^|\/)\.ftpd-[0-9a-f]{16}(\.part|\.fragment~?|-[^/]*\.(replaced|set-aside)~?)$/i;

/** An upload that is not whole yet, an old file that waits for a hook's answer, or a file whose hook has failed. */
type Kind = 'fragment' | 'replaced' | 'set-aside';

export function isHidden(pathOrName: string): boolean {
  return HIDDEN_NAME.test(pathOrName);
}

/** It never ends in the extension of `path`, so that programs which collect files by their extension pass it by. */
export function newHiddenName(kind: Kind, path: string): string {
  const ending = path.toLowerCase().endsWith(`.${kind}`) ? `.${kind}~` : `.${kind}`;
  return fitName(`.ftpd-${randomToken(16)}${kind === 'fragment' ? '' : `-${basename(path)}`}`, ending);
}
