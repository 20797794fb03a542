import { inspect } from 'node:util';
import { didYouMean } from '../../support/spelling';

/** Accepts a value, perhaps converting it, or gives nothing. */
export interface Check<Value> {
  takes: string;
  /** The words that it takes, from which a misspelt one gets a suggestion. */
  words?: readonly string[];
  accept(value: unknown): Value | undefined;
  /** The part of a refused value that a message should show, if not all of it. */
  culprit?(value: unknown): unknown;
}

export type Checked<Checks> = { [Name in keyof Checks]?: Checks[Name] extends Check<infer Value> ? Value : never };

/** Checks the properties that `checks` names and ignores the rest. Null counts as absent. */
export function checkAll<Checks extends Record<string, Check<unknown>>>(
  checks: Checks,
  given: object,
  describe: (name: string) => string,
  verb = 'takes',
): Checked<Checks> {
  const checked: Record<string, unknown> = {};
  for (const [name, check] of Object.entries(checks)) {
    const value: unknown = Reflect.get(given, name);
    if (value === undefined || value === null) continue;
    checked[name] = check.accept(value);
    if (checked[name] === undefined) {
      const wrong = check.culprit ? check.culprit(value) : value;
      const shown = inspect(wrong, { depth: 0, breakLength: Infinity, maxStringLength: 80 });
      throw new TypeError(`${describe(name)} ${verb} ${check.takes}, not ${shown}${suggestWord(value, check)}`);
    }
  }
  return checked as Checked<Checks>;
}

function suggestWord(value: unknown, { words = [] }: Check<unknown>): string {
  const wrong = [value].flat().find((word) => typeof word === 'string' && !words.includes(word));
  const suggestion = typeof wrong === 'string' ? didYouMean(wrong, words) : '';
  return suggestion && `.${suggestion}`;
}

/** `Value` is taken on trust beyond what `isValid` can see, such as the parameters of a function. */
export function where<Value>(
  takes: string,
  isValid: (value: unknown) => boolean,
  words?: readonly string[],
): Check<Value> {
  return { takes, words, accept: (value) => (isValid(value) ? (value as Value) : undefined) };
}

/** Numbers arrive as strings too, from the environment. */
export function toNumber(value: unknown): number {
  return typeof value === 'number' ? value : typeof value === 'string' && value.trim() ? Number(value) : NaN;
}

export function wholeNumber(takes: string, least: number, most: number): Check<number> {
  return {
    takes,
    accept(value) {
      const number = toNumber(value);
      return number === Infinity || (Number.isInteger(number) && number >= least && number <= most)
        ? number
        : undefined;
    },
  };
}

export function isListOf(value: unknown, isItem: (item: string) => boolean): boolean {
  return Array.isArray(value) && value.every((item) => typeof item === 'string' && isItem(item));
}

export const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
export const isFunction = (value: unknown): boolean => typeof value === 'function';

export function oneOf<Value extends string>(...values: Value[]): Check<Value> {
  const takes = values.map((value) => `'${value}'`).join(', ');
  return where(`one of ${takes}`, (value) => values.some((known) => known === value), values);
}

export const boolean = where<boolean>('true or false', (value) => typeof value === 'boolean');
export const text = where<string>('a string', (value) => typeof value === 'string');
export const count = wholeNumber('a whole number of 1 or more', 1, Number.MAX_SAFE_INTEGER);
export const size = wholeNumber('a whole number of 0 or more', 0, Number.MAX_SAFE_INTEGER);
export const milliseconds = wholeNumber('milliseconds from 0 (never) to 2147483647', 0, 2 ** 31 - 1);
