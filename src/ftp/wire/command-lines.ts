export const MAX_LINE_LENGTH = 8192;

export interface CommandLine {
  /** In upper case. */
  verb: string;
  /** Everything after the first space, one character per byte: its encoding is known only when its turn comes. */
  argument: string;
  tooLong?: true;
}

// Telnet negotiation, and the Interrupt and Synch signals that precede ABOR. Synch's last byte may be missing, because
// it is sent as urgent data, which the kernel keeps out of the stream.
const LEADING_NOISE = /^(?:\xff[\xfb-\xfe][^]|[\xf0-\xff \t\r\0])+/;
// Python's ftplib sends the whole ABOR line as urgent data, so it is the line feed that goes missing.
const ABOR_WITHOUT_LINE_FEED = /^[\xf0-\xff]{0,8}ABOR\r/i;

// Blank lines are dropped in one step, because a flood of them would otherwise cost one turn of the loop for every
// byte.
const SHORT_BLANK_LINES = /^(?:[\xf0-\xff \t\r\0]{0,32}\n)+/;

/** Nearly every line has this form, and can skip the handling of Telnet bytes and stray line ends. */
const PLAIN_LINE = /^([A-Z]{3,4})(?: ([^\0\r\n]{0,4096}))?\r\n/;

/** Cuts a byte stream into command lines. How the stream is split into chunks makes no difference. */
export class LineReader {
  private unread = '';
  private isSkippingLongLine = false;

  push(chunk: Buffer): void {
    this.unread += chunk.toString('latin1');
  }

  /** The next complete line. Blank lines are passed over. */
  next(): CommandLine | undefined {
    if (!this.unread) return undefined;
    const plain = this.isSkippingLongLine ? null : PLAIN_LINE.exec(this.unread);
    if (!plain) return this.nextOfAnyKind();
    this.unread = this.unread.slice(plain[0].length);
    return { verb: plain[1] ?? '', argument: plain[2] ?? '' };
  }

  private nextOfAnyKind(): CommandLine | undefined {
    while (this.unread) {
      if (!this.isSkippingLongLine) this.unread = this.unread.replace(SHORT_BLANK_LINES, '');
      const abor = this.isSkippingLongLine ? null : ABOR_WITHOUT_LINE_FEED.exec(this.unread);
      const end = abor ? abor[0].length - 1 : this.unread.indexOf('\n');
      if (end < 0 && this.unread.length <= MAX_LINE_LENGTH + 1) return undefined;

      const line = end < 0 ? this.unread : this.unread.slice(0, this.unread[end - 1] === '\r' ? end - 1 : end);
      const wasSkipping = this.isSkippingLongLine;
      this.unread = end < 0 ? '' : this.unread.slice(end + 1);
      this.isSkippingLongLine = end < 0;
      if (wasSkipping) continue;
      if (line.length > MAX_LINE_LENGTH) return { verb: '', argument: '', tooLong: true };
      const command = withoutStrayEnd(line).replace(LEADING_NOISE, '');
      if (command) return splitCommand(command);
    }
    return undefined;
  }
}

/** Some devices end a line in CR CR LF, having had their LF turned into CR LF, or send a C string's NUL along. */
function withoutStrayEnd(line: string): string {
  let end = line.length;
  while (line[end - 1] === '\r' || line[end - 1] === '\0') end--;
  return line.slice(0, end);
}

export function splitCommand(line: string): CommandLine {
  const space = line.indexOf(' ');
  const verb = space < 0 ? line : line.slice(0, space);
  return { verb: verb.trimEnd().toUpperCase(), argument: space < 0 ? '' : line.slice(space + 1) };
}
