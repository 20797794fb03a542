import { decodeText, readNamedFile } from './text-file';
import { plainReason, UsageError } from './usage-error';

/** No message quotes the file, since any part of it may be a password. */
export async function readJson(file: string, what: string): Promise<unknown> {
  const text = decodeText(await readNamedFile(file, what));
  if (text === undefined) throw new UsageError(`${file} is neither UTF-8 nor UTF-16; save it as UTF-8.`);
  return parseJson(text, file);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const line = text.slice(0, firstErrorOffset(text)).split(/\r\n|\r|\n/).length;
    throw new UsageError(`${file} is not valid JSON at line ${line}; check its commas, quotes and backslashes.`);
  }
}

/** V8 gives no position for some errors, so find the longest beginning whose only fault is that it stops. */
function firstErrorOffset(text: string): number {
  const isViable = (length: number): boolean => {
    try {
      JSON.parse(text.slice(0, length));
      return true;
    } catch (error) {
      return new RegExp(`^Unexpected end|at position ${length}\\b`).test(plainReason(error));
    }
  };
  let viable = 0;
  for (let broken = text.length + 1; broken - viable > 1;) {
    const middle = (viable + broken) >> 1;
    if (isViable(middle)) viable = middle;
    else broken = middle;
  }
  return viable;
}
