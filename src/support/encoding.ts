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

/** What Windows-1252 has from 0x80 on, where it differs from Latin-1. Its five gaps stay as they are, so no byte is lost. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/**
 * The codec for a client whose names are not UTF-8. It decodes any bytes. A line that Windows-1252 cannot hold is sent
 * as UTF-8, so that the client can ask for every name in a listing.
 */
export const WINDOWS_1252_OR_UTF8: Codec = {
  name: 'Windows-1252',
  decode: (bytes) =>
    UTF8.decode(bytes) ??
    bytes.toString('latin1').replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80)),
  encode: (text) => Buffer.concat(text.split(/(?<=\n)/).map(toWindows1252)),
};

function toWindows1252(line: string): Buffer {
  const toByte = (character: string): string => String.fromCharCode(0x80 + WINDOWS_1252.indexOf(character));
  const bytes = Buffer.from(line.replace(/[^\0-\xff]/g, toByte), 'latin1');
  return WINDOWS_1252_OR_UTF8.decode(bytes) === line ? bytes : Buffer.from(line);
}

const ASCII_SAMPLE = '220 /Az+.\r\n';

/** Returns nothing for an unknown encoding, and for one such as UTF-16 in which FTP cannot be spoken. */
export function codecFor(name: string): Codec | undefined {
  if (/^utf-?8$/i.test(name)) return UTF8;
  const iconv = loadIconv();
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

/**
 * In a program bundled as an ES module, iconv-lite finds no `require` for Node's modules, so it gets a temporary one
 * while it loads.
 */
function loadIconv(): typeof import('iconv-lite') {
  const isLent =
    !('require' in globalThis) && Reflect.set(globalThis, 'require', Reflect.get(process, 'getBuiltinModule'));
  try {
    const iconv = require('iconv-lite') as typeof import('iconv-lite');
    // Its tables load on first use.
    iconv.encodingExists('ascii');
    return iconv;
  } finally {
    if (isLent) Reflect.deleteProperty(globalThis, 'require');
  }
}
