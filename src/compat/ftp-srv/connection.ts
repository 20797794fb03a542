import { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import { bodyLine } from '../../ftp/wire/reply';
import { isThenable, toError } from '../../support/errors';
import { loadCrypto } from '../../support/random';
import { oneLine } from '../../support/text';
import { childLog, type ProgramLog } from './log';
import type { Options } from './options';

/** What a connection needs of its server. */
export interface Owner extends EventEmitter {
  options: Options;
  log: ProgramLog;
  emitPromise(event: string, ...args: unknown[]): Promise<unknown>;
}

/** What a connection needs of the engine. */
export interface Line {
  readonly commandSocket: Socket;
  readonly dataSocket: Socket | null;
  secure: boolean;
  restartAt: number;
  mode: string;
  /** Resolves when the text is sent, or cannot be. */
  send(code: number, text: string | Promise<string>): Promise<void>;
  hangUp(sendLastReply: () => unknown): Promise<void>;
  logIn(username: string, password: string): Promise<void>;
}

type ReplyOptions = number | { code?: number; eol?: boolean };

/** The object that an ftp-srv program sees of one client. Programs put their own properties on it. */
export class FtpConnection extends EventEmitter {
  readonly id = loadCrypto().randomUUID();
  log: ProgramLog;
  encoding = 'utf8';
  bufferSize = false;
  declare username?: string;
  declare authenticated?: boolean;
  declare fs?: unknown;
  readonly #line: Line;

  constructor(
    public server: Owner,
    readonly ip: string,
    line: Line,
  ) {
    super({ captureRejections: true });
    this.#line = line;
    this.log = childLog(server.log, { id: this.id, ip });
  }

  get commandSocket(): Socket {
    return this.#line.commandSocket;
  }

  get connector(): { dataSocket: Socket | null; socket: Socket | null } {
    const { dataSocket } = this.#line;
    return { dataSocket, socket: dataSocket };
  }

  get secure(): boolean {
    return this.#line.secure;
  }

  set secure(isSecure: boolean) {
    this.#line.secure = isSecure;
  }

  get restByteCount(): number | undefined {
    return this.#line.restartAt || undefined;
  }

  set restByteCount(position: number | undefined) {
    this.#line.restartAt = Number(position) || 0;
  }

  get transferType(): string {
    return this.#line.mode;
  }

  set transferType(type: string) {
    this.#line.mode = type;
  }

  /** A line is a text, `{ message, raw }`, or a promise of either. Never rejects. */
  reply(options: ReplyOptions = {}, ...lines: unknown[]): Promise<void> {
    const { code = 0, eol = true } = typeof options === 'object' ? options : { code: options };
    const format = (settled: unknown[]): string => formatLines(code, settled.length > 0 ? settled : [''], eol);
    return this.#line.send(eol ? code : 0, lines.some(isThenable) ? Promise.all(lines).then(format) : format(lines));
  }

  close(code = 421, message: unknown = 'Closing connection'): Promise<void> {
    return this.#line.hangUp(() => code && this.reply(code, message));
  }

  /** Asks the `login` listeners as PASS would, and sends no reply. */
  login(username: string, password: string): Promise<void> {
    return this.#line.logIn(username, password);
  }

  /** Without this, an async listener that fails would raise `error`, which ftp-srv never does. */
  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown): void {
    this.log.error?.(`A listener of ${String(event)} failed: ${toError(error).message}`);
  }
}

function formatLines(code: number, lines: unknown[], isFinal: boolean): string {
  const texts = lines.map((line, index) => {
    const { message, raw } = (typeof line === 'object' && line ? line : { message: line }) as Record<string, unknown>;
    const given = typeof message === 'string' || typeof message === 'number' ? `${message}` : '';
    const text = given.replace(/\s*[\r\n]\s*/g, ' ');
    if (raw) return bodyLine(text);
    const separator = isFinal && index === lines.length - 1 ? ' ' : '-';
    return (code ? `${code}${separator}` : '') + oneLine(text || (code < 400 ? 'OK' : 'The action was not taken'));
  });
  return texts.join('\r\n');
}
