import { isUtf8 } from 'node:buffer';

/** The encoding of names on one connection. */
export interface Codec {
  name: string;
  /** Returns nothing for bytes that are not valid, so that no name is ever stored mangled. */
  decode(bytes: Buffer): string | undefined;
  encode(text: string): Buffer;
}

export const UTF8: Codec = {
  name: 'UTF-8',
  decode: (bytes) => (isUtf8(bytes) ? bytes.toString() : undefined),
  encode: (text) => Buffer.from(text),
};

const ASCII_SAMPLE = '220 /Az+.\r\n';

/** Returns nothing for an unknown encoding, and for one such as UTF-16 in which FTP cannot be spoken. */
export function codecFor(name: string): Codec | undefined {
  if (/^utf-?8$/i.test(name)) return UTF8;
  const iconv = require('iconv-lite') as typeof import('iconv-lite');
  if (!iconv.encodingExists(name) || iconv.encode(ASCII_SAMPLE, name).toString() !== ASCII_SAMPLE) return undefined;
  return {
    name,
    decode(bytes) {
      const text = iconv.decode(bytes, name);
      return text.includes('\ufffd') ? undefined : text;
    },
    encode: (text) => iconv.encode(text, name),
  };
}
