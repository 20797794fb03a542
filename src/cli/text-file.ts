import { readFile } from 'node:fs/promises';
import { plainReason, UsageError } from './usage-error';

/** Reads a file that the operator has named. `what` is its role, such as "the users file". */
export function readNamedFile(file: string, what: string): Promise<Buffer> {
  return readFile(file).catch((error: unknown) => {
    throw new UsageError(`Cannot read ${what} ${file}: ${plainReason(error)}.`);
  });
}

/** Decodes text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) encoding = 'utf-16be';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\ufeff+/, '');
  } catch {
    return undefined;
  }
}

/** The blocks of a PEM file whose label ends with `label`. Tools write other text around them. */
export function pemBlocks(bytes: Buffer, label: string): string[] {
  const block = new RegExp(`-----BEGIN [A-Z\\d ]*${label}-----[^]*?(-----END [A-Z\\d ]+-----|$)`, 'g');
  return (decodeText(bytes) ?? bytes.toString('latin1')).replace(/\r\n?/g, '\n').match(block) ?? [];
}
