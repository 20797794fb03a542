import { LogLevel } from '../api/options';
import type { Client } from '../core/client';
import { clearTimeout, setTimeout } from '../support/clock';

const TIME_TO_MAKE_IT_MS = 1000;

/** Warns of a CWD to a missing folder. Many clients try CWD only to learn that they need MKD, so the warning waits. */
export class MissingFolderWarning {
  private pending?: { path: string; root: string; timer: NodeJS.Timeout };

  constructor(private readonly client: Client) {}

  schedule(path: string): void {
    const { client } = this;
    if (this.pending || !client.logs(LogLevel.WARN)) return;
    const timer = setTimeout(() => this.flush(), TIME_TO_MAKE_IT_MS);
    this.pending = { path, root: client.connection.root, timer };
  }

  cancel(): void {
    clearTimeout(this.pending?.timer);
    this.pending = undefined;
  }

  flush(): void {
    if (!this.pending) return;
    const { path, root } = this.pending;
    this.cancel();
    this.client.log(
      LogLevel.WARN,
      `Refused to enter ${path}, because there is no such folder. Create it, or correct the folder in the client.` +
        (!root || root === '/' ? '' : ` For this user, / is ${root}`),
    );
  }
}
