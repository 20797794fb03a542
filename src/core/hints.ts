// Advice about a client's habit that the server's settings do not suit. Each is given once for each user.
import { LogLevel } from '../api/options';
import type { Visitor } from './visitor';

export function hintAtOrdinaryPermissions(visitor: Visitor, path: string): void {
  hintOnce(
    visitor,
    'drop-box',
    `${visitor.loginName ?? ''} asked for ${path}, which it stored on another connection. A drop box shows a connection only its own files. ` +
      'If the client reports a failure, give it ordinary permissions, and take its files with the uploadQueue option.',
  );
}

export function hintAtPartialNames(visitor: Visitor, path: string): void {
  hintOnce(
    visitor,
    'partial-names',
    `${visitor.loginName ?? ''} is renaming ${path}, which has just been announced as a finished upload. ` +
      'If that is a temporary name, add a glob for it to the partialNames option, so that only the final name is announced.',
  );
}

export function hintAtBackslashes(visitor: Visitor, path: string): void {
  hintOnce(
    visitor,
    'backslashes',
    `The backslashes in ${path} are taken as part of the name. The backslashAsSeparator option would make them separate folders.`,
  );
}

function hintOnce(visitor: Visitor, topic: string, line: string): void {
  const { hub, loginName = '' } = visitor;
  const key = `${topic} ${loginName}`;
  if (hub.givenHints.has(key)) return;
  hub.givenHints.set(key, true);
  visitor.log(LogLevel.WARN, line);
}
