import { decodeText, readNamedFile } from './text-file';
import { plainReason, UsageError, type Warn } from './usage-error';

/** Hears which of the outermost objects has a repeated key, and in or as which of its fields. */
type OnRepeat = (index: number, field: string) => void;

/** No message quotes the file, since any part of it may be a password. */
export async function readJson(file: string, what: string, warn: Warn, onRepeat?: OnRepeat): Promise<unknown> {
  const text = decodeText(await readNamedFile(file, what));
  if (text === undefined) throw new UsageError(`${file} is neither UTF-8 nor UTF-16; save it as UTF-8.`);
  const value = parseJson(text, file);
  warnOfRepeatedKeys(text, file, warn, onRepeat);
  return value;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** JSON has no comments, so people write them as keys. */
export function isComment(key: string): boolean {
  return /^(\/\/|#|\$schema$|[_$]?comment$)/.test(key);
}

export const LOST_BACKSLASH = 'holds a control character; write each backslash twice';

/** In JSON, the Windows path "C:\temp" is valid, and holds a tab. */
export function hasLostBackslash(path: unknown): boolean {
  return typeof path === 'string' && /[\b\f\n\r\t]/.test(path);
}

function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    if (!text.trim()) throw new UsageError(`${file} is empty.`);
    const offset = firstErrorOffset(text);
    throw new UsageError(`${file} is not valid JSON at line ${lineAt(text, offset)}; ${remedyAt(text, offset)}.`);
  }
}

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split(/\r\n|\r|\n/).length;
}

function remedyAt(text: string, offset: number): string {
  const [before, rest] = [text.slice(0, offset).trimEnd(), text.slice(offset)];
  if (before.endsWith('\\')) return 'write each backslash twice';
  if (/^(\/[/*]|#)/.test(rest)) return 'JSON allows no comments';
  if (before.endsWith(',') && /^[\]}]/.test(rest)) return 'remove the comma before the closing bracket';
  return 'check its commas, quotes and backslashes';
}

/** `JSON.parse` keeps the last of two equal keys without a word, and the first may have been a restriction. */
function warnOfRepeatedKeys(text: string, file: string, warn: Warn, onRepeat?: OnRepeat): void {
  const openObjects: Set<string>[] = [];
  const outermost = { index: -1, field: '' };
  for (const { 0: token, 1: quoted = '', 2: colon, index } of text.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token === '{' && openObjects.push(new Set()) === 1) outermost.index++;
    if (token === '}') openObjects.pop();
    if (!colon) continue;
    const key = JSON.parse(quoted) as string;
    if (openObjects.length === 1) outermost.field = key;
    const keys = openObjects.at(-1);
    if (keys?.has(key) && !isComment(key)) {
      warn(`${file}, line ${lineAt(text, index)}: ${quoted} is repeated, and only the last counts.`);
      onRepeat?.(outermost.index, outermost.field);
    }
    keys?.add(key);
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
