import { UTF8, WINDOWS_1252_OR_UTF8, type Codec } from '../../support/encoding';

const NOT_ASCII = /[\x80-\xff]/;
const ODD_RUN_OF_FF = /(?<!\xff)(?:\xff\xff)*\xff(?!\xff)/;

/**
 * Converts between one client's bytes and names. Besides the encoding, it handles Telnet's rule that the byte 0xFF is
 * sent twice, which only a few clients such as lftp follow. A pair counts as one letter until the client shows
 * otherwise.
 */
export class Spelling {
  codec: Codec;
  private telnet: 'unknown' | 'doubles' | 'plain' = 'unknown';

  /** Without a configured encoding, names that are not UTF-8 are read as Windows-1252. */
  constructor(private readonly configured: Codec | undefined) {
    this.codec = configured ?? UTF8;
  }

  /** Whether clients that see UTF8 in FEAT, and use it without asking, will be understood. */
  get readsUtf8(): boolean {
    return this.codec === UTF8 || this.codec === WINDOWS_1252_OR_UTF8;
  }

  useUtf8(isWanted: boolean): void {
    if (isWanted) this.codec = UTF8;
    else if (this.configured) this.codec = this.configured;
  }

  /** `bytes` has one character for each byte. Gives nothing if they are not valid in the encoding. */
  decode(bytes: string): string | undefined {
    if (!NOT_ASCII.test(bytes)) return bytes;
    if (ODD_RUN_OF_FF.test(bytes)) this.telnet = 'plain';
    if (this.telnet === 'unknown' && bytes.includes('\xff')) this.telnet = 'doubles';
    const meant = Buffer.from(this.telnet === 'doubles' ? bytes.replaceAll('\xff\xff', '\xff') : bytes, 'latin1');
    if (!this.configured && this.codec.decode(meant) === undefined) this.codec = WINDOWS_1252_OR_UTF8;
    return this.codec.decode(meant);
  }

  /** Returns the name with and without Telnet's doubling, if it is still unknown which of them the client means. */
  readingsOf(bytes: string): { plain: string; doubled: string } | undefined {
    if (!this.configured || this.telnet === 'plain' || !bytes.includes('\xff') || ODD_RUN_OF_FF.test(bytes)) {
      return undefined;
    }
    const [plain, doubled] = [bytes, bytes.replaceAll('\xff\xff', '\xff')].map((reading) =>
      this.codec.decode(Buffer.from(reading, 'latin1')),
    );
    return plain && doubled ? { plain, doubled } : undefined;
  }

  noteThatClientDoesNotDouble(): void {
    this.telnet = 'plain';
  }

  encodeReply(text: string): Buffer | string {
    if (this.codec === UTF8) return text;
    const bytes = this.codec.encode(text);
    if (this.telnet !== 'doubles') return bytes;
    return Buffer.from(bytes.toString('latin1').replaceAll('\xff', '\xff\xff'), 'latin1');
  }
}
