// How the entries of a listing become its rows.
import { LogLevel, type ListEntry } from '../../../api/options';
import type { Entry } from '../../../files/session';
import { formatEplf } from '../../wire/listing';
import { oneLine } from '../../../support/text';
import { formatLs, listingTimeFormatter } from '../../../support/ls-format';
import type { Client } from '../../../core/client';
import { isThenable, toError } from '../../../support/errors';

export type RowFormatter = (entries: Entry[]) => string[] | Promise<string[]>;

const DEFAULT_OWNER = 'ftp';

/** The rows of LIST and STAT, in the server's `listFormat`. */
export function longRows(client: Client): RowFormatter {
  const { listFormat } = client.settings;
  if (listFormat === 'ep') return (entries) => entries.map(formatEplf);
  const owners = new OwnerNames(client, 'getUsernameFromUid');
  const groups = new OwnerNames(client, 'getGroupFromGid');
  const formatTime = listingTimeFormatter(Date.now());

  return async (entries) => {
    await owners.learn(entries, 'uid');
    await groups.learn(entries, 'gid');
    if (listFormat === 'ls')
      return entries.map((entry) =>
        formatLs(entry, owners.of(entry.info.uid), groups.of(entry.info.gid), formatTime(entry.info.modified)),
      );
    const rows: string[] = [];
    for (const { name, info } of entries) {
      const entry: ListEntry = {
        name,
        size: info.size,
        mode: info.mode,
        mtime: new Date(info.modified),
        owner: owners.of(info.uid),
        group: groups.of(info.gid),
        isDirectory: () => info.isDirectory,
      };
      const row: unknown = await listFormat(entry);
      if (typeof row !== 'string') throw new TypeError('The listFormat function must give a string');
      rows.push(oneLine(row.replace(/\r?\n$/, '')));
    }
    return rows;
  };
}

/** Asks the application once for each id in a listing. */
class OwnerNames {
  private readonly names = new Map<number | undefined, string>();

  constructor(
    private readonly client: Client,
    private readonly lookup: 'getUsernameFromUid' | 'getGroupFromGid',
  ) {}

  of(id: number | undefined): string {
    return this.names.get(id) ?? DEFAULT_OWNER;
  }

  async learn(entries: Entry[], field: 'uid' | 'gid'): Promise<void> {
    if (!this.client.connection.server[this.lookup]) return;
    for (const { info } of entries) {
      if (!this.names.has(info[field])) this.names.set(info[field], await this.ask(info[field]));
    }
  }

  private async ask(id: number | undefined): Promise<string> {
    try {
      const name = await new Promise<string | number | undefined>((resolve, reject) => {
        const { server } = this.client.connection;
        const returned: unknown = server[this.lookup]?.(id as number, (error, name) =>
          error ? reject(error) : resolve(name),
        );
        if (isThenable(returned)) returned.then(undefined, reject);
      });
      // A space would shift the columns that clients parse.
      return oneLine(String(name ?? '')).replace(/\s/g, '_') || DEFAULT_OWNER;
    } catch (error) {
      this.client.log(LogLevel.WARN, `${this.lookup} failed: ${toError(error).message}`);
      return DEFAULT_OWNER;
    }
  }
}
