// Advice about a client's habit that the server's settings do not suit. Each is given once for each user.
import { LogLevel } from '../api/options';
import type { Client } from './client';

export function hintAtOrdinaryPermissions(client: Client, path: string): void {
  hintOnce(
    client,
    'drop-box',
    `${client.loginName ?? ''} asked for ${path}, which it stored on another connection. A drop box shows a connection only its own files. ` +
      'If the client reports a failure, give it ordinary permissions, and take its files with the uploadQueue option.',
  );
}

export function hintAtPartialNames(client: Client, path: string): void {
  hintOnce(
    client,
    'partial-names',
    `${client.loginName ?? ''} is renaming ${path}, which has just been announced as a finished upload. ` +
      'If that is a temporary name, add a glob for it to the partialNames option, so that only the final name is announced.',
  );
}

export function hintAtBackslashes(client: Client, path: string): void {
  hintOnce(
    client,
    'backslashes',
    `The backslashes in ${path} are taken as part of the name. The backslashAsSeparator option would make them separate folders.`,
  );
}

function hintOnce(client: Client, topic: string, line: string): void {
  const { hub, loginName = '' } = client;
  const key = `${topic} ${loginName}`;
  if (hub.givenHints.has(key)) return;
  hub.givenHints.set(key, true);
  client.log(LogLevel.WARN, line);
}
