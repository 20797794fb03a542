import type { Account } from '../../api/server';
import type { FilesEdge } from '../../files/edge';
import { Gate } from '../../files/resolve';
import { FileSession } from '../../files/session';
import { ANONYMOUS_NAMES } from '../../support/anonymous-names';
import { FolderTree } from '../folder-tree';
import { Pacer } from '../pacer';
import type { Policy } from '../policy';
import type { Client } from '../client';

/** What the application has agreed to. */
export interface Grant {
  username: string;
  /** The checked account, with only the fields that the server knows. */
  account: Account;
  /** The application's own object. */
  given: Account | undefined;
  /** Who has decided: an option of this package, or the edge that stands in for another package. */
  by: 'option' | 'edge';
}

/** A client from its login until it logs out. */
export class Login {
  readonly username: string;
  readonly by: Grant['by'];
  /** The working directory at the login. */
  readonly home: string;
  readonly policy: Policy;
  /** A front end lets every byte of a transfer through here. */
  readonly pacer: Pacer | undefined;
  readonly gate: Gate;
  private session?: FileSession;

  constructor(
    readonly client: Client,
    { username, account, by }: Grant,
    edge: FilesEdge,
  ) {
    this.username = username;
    this.by = by;
    this.home = client.connection.cwd;
    this.policy = client.hub.policy.withAccount(account);
    this.pacer = this.policy.maxBytesPerSecond < Infinity ? new Pacer(this.policy.maxBytesPerSecond) : undefined;
    const sender = {
      username,
      address: client.remoteAddress,
      isAnonymous: ANONYMOUS_NAMES.test(username),
      isConnected: true,
    };
    const folders = new FolderTree(account, client.connection.root, this.policy);
    this.gate = new Gate(client, sender, folders, edge, by === 'edge');
  }

  get files(): FileSession {
    return (this.session ??= new FileSession(this.gate));
  }

  /** Call when its last request has ended. */
  close(): void {
    this.session?.close();
  }
}
