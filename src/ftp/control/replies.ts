import { LogLevel } from '../../api/options';
import type { Identity } from '../../core/login/identity';
import type { Client } from '../../core/client';
import { clearTimeout, queueMicrotask } from '../../support/clock';
import { startTimer } from '../../support/waiting';
import type { Parameters } from '../parameters';
import { finalCode, formatReply, type Reply } from '../wire/reply';
import type { ControlChannel } from './control-channel';

/** A watcher gets the code of a final reply, and undefined for a preliminary one. */
type Watcher = (code: number | undefined) => void;
const NO_WATCHERS: readonly Watcher[] = [];
const REFUSAL = /^[45]/;

interface Speaker {
  readonly client: Client;
  readonly identity: Identity;
  readonly control: ControlChannel;
  readonly parameters: Parameters;
  readonly commands: { readonly current: string | undefined };
}

/** The server's side of one control connection. */
export class Replies {
  private watchers = NO_WATCHERS;

  constructor(private readonly parts: Speaker) {}

  send(reply: Reply): void {
    this.sendText(formatReply(reply));
  }

  /** Sends a command's final reply. 421 also closes the connection. */
  conclude(reply: Reply): void {
    if (reply.code === 421) this.hangUp(reply);
    else this.send(reply);
  }

  /** Sends through `connection.respond`, because programs replace that method to watch or change replies. */
  sendText(text: string): void {
    const { client, control } = this.parts;
    if (control.isClosed) return;
    try {
      client.connection.respond(text);
    } catch (error) {
      client.report(error, 'respond() failed');
      this.write(text);
    }
  }

  /** Writes to the socket. The built-in `respond` calls this. */
  write(text: string, callback?: (error?: Error | null) => void): void {
    const { client, control, parameters } = this.parts;
    if (!control.socket.writable) return;
    if (client.logs(LogLevel.TRACE)) client.log(LogLevel.TRACE, `>> ${text}`);
    if (REFUSAL.test(text)) this.noteRefusal(text);
    control.socket.write(parameters.spelling.encodeReply(`${text}\r\n`), callback);
    if (this.watchers.length > 0) this.notify(finalCode(text));
  }

  /**
   * Calls `watcher` for each reply, whoever sends it, and with 421 when the connection ends. Returns a function that
   * stops it.
   */
  watch(watcher: Watcher): () => void {
    const before = this.watchers;
    const after = (this.watchers = before.concat([watcher]));
    if (this.parts.control.isClosed) queueMicrotask(() => watcher(421));
    return () =>
      (this.watchers = this.watchers === after ? before : this.watchers.filter((other) => other !== watcher));
  }

  /** Resolves when the client has caught up with its replies. One that never does is disconnected. */
  async read(): Promise<void> {
    const { client, identity, control } = this.parts;
    const limit = Math.min(client.settings.stallTimeout || Infinity, identity.policy.idleTimeout || Infinity);
    const timer = startTimer(limit, () => control.socket.destroy(new Error('the client does not read its replies')));
    await control.drained();
    clearTimeout(timer);
  }

  /** Sends a last reply. No command runs after it. */
  hangUp(reply: Reply): void {
    const { client, control } = this.parts;
    client.connection.hasQuit = true;
    client.noteEnd(reply.code === 221 ? 'the client sent QUIT' : `the server replied "${formatReply(reply)}"`);
    this.send(reply);
    // After QUIT the client sends nothing more, so a plain socket can close at once. A TLS socket must first send
    // close_notify.
    this.endControl(reply.code === 221 && !control.isEncrypted && control.socket.writableLength === 0);
  }

  /** Closes the control connection once its replies are out. */
  endControl(atOnce = false): void {
    const { client, control } = this.parts;
    const { socket } = control;
    client.guard('_closeSocket()', () => client.connection._closeSocket(socket, atOnce));
    if (socket.writable) socket.end();
  }

  onClosed(): void {
    if (this.watchers.length > 0) this.notify(421);
  }

  private noteRefusal(text: string): void {
    const { client, commands } = this.parts;
    const command = client.logs(LogLevel.INFO) && commands.current;
    if (command) client.noteRefusal(command, text);
  }

  private notify(code: number | undefined): void {
    for (const watcher of this.watchers) watcher(code);
  }
}
