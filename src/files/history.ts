// Who has written each recent name last. A name that has been forgotten is treated as a stranger's whole file.
import type { Version } from '../storage/storage';
import { RecentMap } from '../support/recent';
import { mayBeOneStorage, NameIndex, type Name, type Sender } from './name';

const MOST_NAMES = 10_000;

/** One file or folder. It follows the file through appends and renames. */
export interface LastWrite {
  name: Name;
  sender: Sender;
  /** Who has sent the file from its start, unless it began as an append. */
  storedBy?: Sender;
  state: 'broken' | 'whole' | 'announced' | 'folder';
  /** For a broken file, the most that it can hold. */
  size?: number;
  duration?: number;
  /** Set if its client has not heard that it is stored, and so may send it again. */
  unconfirmed?: Version;
  /** `doubtful`: it has been forgotten, or its path has been written through an `fs` object that may lead to the same file. */
  standing: 'current' | 'doubtful' | 'past';
}

/** What a user has last sent to one name of a drop box. */
export interface Sent {
  sender: Sender;
  /** The name in that folder under which it is stored. Absent if there is no file to add to. */
  realName?: string;
  /** Absent until it is stored. */
  write?: LastWrite;
  isBroken?: boolean;
}

export class History {
  private readonly byName = new NameIndex<LastWrite>();
  private readonly byAge = new RecentMap<LastWrite, LastWrite>(MOST_NAMES, (write) => this.drop(write, 'doubtful'));
  private readonly sent = new RecentMap<string, Sent>(2 * MOST_NAMES);

  last(name: Name): LastWrite | undefined {
    return this.byName.at(name).at(-1);
  }

  add(fields: Omit<LastWrite, 'standing'>): LastWrite {
    this.forget(fields.name);
    const write = Object.assign(fields, { standing: 'current' as const });
    this.byName.add(write);
    this.byAge.set(write, write);
    return write;
  }

  forget(name: Name): void {
    for (const write of [...this.byName.withKey(name.key)]) {
      if (mayBeOneStorage(write.name, name)) this.drop(write, write.name.home === name.home ? 'past' : 'doubtful');
      else write.standing = 'doubtful';
    }
  }

  /** Gives what is now under the new name. A file that it has not seen counts as `sender`'s. */
  move(from: Name, to: Name, sender: Sender): LastWrite {
    const known = this.last(from);
    const contents = known && known.state !== 'folder' ? [] : this.byName.below(from);
    const rename = (write: LastWrite): LastWrite => {
      this.forget(write.name);
      return this.add(Object.assign(write, { name: { ...to, key: to.key + write.name.key.slice(from.key.length) } }));
    };
    contents.forEach(rename);
    return known ? rename(known) : this.add({ name: to, sender, state: contents.length > 0 ? 'folder' : 'whole' });
  }

  /** From this address, or else from any. */
  lastSent(name: Name, sender: Sender): Sent | undefined {
    const [fromHere, fromAnywhere] = keysOf(name, sender).map((key) => this.sent.get(key));
    return fromHere ?? fromAnywhere;
  }

  noteSent(name: Name, sent: Sent): void {
    for (const key of keysOf(name, sent.sender)) this.sent.set(key, sent);
  }

  private drop(write: LastWrite, standing: LastWrite['standing']): void {
    write.standing = standing;
    this.byName.delete(write);
    this.byAge.delete(write);
  }
}

function keysOf({ key }: Name, { username, address, isAnonymous }: Sender): string[] {
  return [`${username}\0${address}\0${key}`, ...(isAnonymous ? [] : [`${username}\0\0${key}`])];
}
