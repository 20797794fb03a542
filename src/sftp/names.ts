import { LogLevel } from '../api/options';
import { Failure } from '../core/failure';
import type { Client } from '../core/client';
import { UTF8, WINDOWS_1252_OR_UTF8, type Codec } from '../support/encoding';

/** Version 3 has no word on encodings. A client's names are UTF-8 until it sends one that is not. */
export class Names {
  private codec: Codec = UTF8;

  constructor(private readonly client: Client) {}

  decode(bytes: Buffer): string {
    const name = this.codec.decode(bytes) ?? this.fallBack().decode(bytes);
    if (name !== undefined) return name;
    throw new Failure('malformed', { message: `That name is not valid ${this.codec.name}.` });
  }

  encode(text: string): Buffer {
    return this.codec.encode(text);
  }

  private fallBack(): Codec {
    if (this.codec !== UTF8) return this.codec;
    const { encoding } = this.client.settings;
    if (encoding) return (this.codec = encoding);
    const message = 'A name is not UTF-8, and is read as Windows-1252. The encoding option can name another.';
    this.client.log(LogLevel.WARN, message);
    return (this.codec = WINDOWS_1252_OR_UTF8);
  }
}
