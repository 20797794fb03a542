// nodeftpd's `_command_XXX` methods, which programs wrap, replace and add.
import type { FtpConnection } from '../../api/server';
import type { Override, OverrideCall } from '../../ftp/dialect';
import { clearTimeout, setTimeout } from '../../support/clock';
import { isThenable, toError } from '../../support/errors';
import { deferred } from '../../support/waiting';

type MethodName = `_command_${string}`;
type Method = FtpConnection[MethodName];
type Parts = Parameters<Override['call']>[0];

/** nodeftpd allows these verbs before a login. A program's method for any other verb relies on the client being logged in. */
const OPEN_IN_NODEFTPD = new Set(['AUTH', 'FEAT', 'NOOP', 'PASS', 'PBSZ', 'PROT', 'QUIT', 'SYST', 'TYPE', 'USER']);

/** How long a waiting command is held up by a replacement that shows no sign of replying. */
const PATIENCE_MS = 1000;

/** The built-in `_command_` methods by verb, so that a program's replacement can be told from them. */
export const builtInMethods = new Map<string, { name: MethodName; method: Method }>();

/** A program's own method for the verb, or `removed` where it has blanked the built-in one. */
export function findOverride(connection: FtpConnection, verb: string): Override | 'removed' | undefined {
  const builtIn = builtInMethods.get(verb);
  const name: MethodName = builtIn?.name ?? `_command_${verb}`;
  const method = connection[name];
  if (typeof method !== 'function') return name in connection ? 'removed' : undefined;
  if (method === builtIn?.method) return undefined;
  return { beforeLogin: OPEN_IN_NODEFTPD.has(verb), call: (parts, ...line) => new MethodCall(parts, method, ...line) };
}

/**
 * One call of a program's method. The method cannot say that it is done, so a final reply counts as its end. Once the
 * client has sent another command, so does a direct write to the socket, or a second of silence.
 */
class MethodCall implements OverrideCall {
  readonly done: Promise<void>;
  private readonly answered = deferred();
  private readonly bytesWrittenBefore: number;
  private isPromisePending = false;
  private hasBegunReplying = false;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly parts: Parts,
    method: Method,
    argument: string,
    verb: string,
  ) {
    this.bytesWrittenBefore = parts.control.socket.bytesWritten;
    this.done = this.run(method, argument, verb);
  }

  private async run(method: Method, argument: string, verb: string): Promise<void> {
    const { client, replies } = this.parts;
    let isOver = false;
    const stopWatching = replies.watch((code) => {
      this.hasBegunReplying = true;
      clearTimeout(this.timer);
      if (code === undefined) return;
      isOver = true;
      this.finish();
    });
    try {
      const returned = method.call(client.connection, argument, verb);
      if (isThenable(returned)) {
        this.isPromisePending = true;
        returned.then(
          () => {
            this.isPromisePending = false;
            if (!isOver) this.onClientWaiting();
          },
          (error: unknown) =>
            isOver ? client.report(error, `_command_${verb} failed`) : this.answered.reject(toError(error)),
        );
      }
      this.onClientWaiting();
      await this.answered.promise;
    } catch (error) {
      // A second reply would be taken for that of the next command.
      if (!(isOver as boolean)) throw error;
      client.report(error, `_command_${verb} failed`);
    } finally {
      isOver = true;
      stopWatching();
      clearTimeout(this.timer);
    }
  }

  finish(): void {
    this.answered.resolve();
  }

  onClientWaiting(): void {
    const { queue, hasInputEnded, socket } = this.parts.control;
    if (this.isPromisePending || this.hasBegunReplying || (queue.length === 0 && !hasInputEnded)) return;
    if (socket.bytesWritten > this.bytesWrittenBefore) this.finish();
    else this.timer ??= setTimeout(() => this.finish(), PATIENCE_MS);
  }
}
