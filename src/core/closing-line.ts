import type { LogFields } from '../api/payloads';

export const SHUTDOWN = 'the server is shutting down';
export const IDLE = 'the client was idle for longer than the idleTimeout option allows';

/** What a connection has done, for its last line in the log. */
export class Activity {
  uploads = 0;
  downloads = 0;
  bytesUploaded = 0;
  bytesDownloaded = 0;
  /** Why the connection ended, as a clause. */
  reason?: string;
  /** The last command that was refused, with its reply. */
  refused?: string;
}

export function closingLine(
  id: string,
  user: string | undefined,
  duration: number,
  { reason = 'no reason is known', refused, ...moved }: Activity,
): [message: string, fields: LogFields] {
  const { uploads, downloads, bytesUploaded, bytesDownloaded } = moved;
  const totals = [total('Uploaded', uploads, bytesUploaded), total('Downloaded', downloads, bytesDownloaded)].join('');
  const hasNoFile = uploads + downloads === 0;
  const message =
    `Connection ${id}${user === undefined ? '' : ` of ${user}`} closed after ${(duration / 1000).toFixed(1)} s: ${reason}.` +
    (totals || (user === undefined ? ' Nobody logged in.' : ' No file was transferred.')) +
    (hasNoFile && refused ? ` The last refused command was ${refused}` : '');
  return [message, { event: 'disconnect', user, reason, duration, ...moved, refused }];
}

/** The bytes include those of transfers that failed. */
function total(verb: string, files: number, bytes: number): string {
  return files + bytes === 0 ? '' : ` ${verb} ${files} ${files === 1 ? 'file' : 'files'} (${bytes} bytes).`;
}
