const CONTROL_CHARACTER = /[\0-\x08\n-\x1f\x7f]/;
const CONTROL_CHARACTERS = new RegExp(CONTROL_CHARACTER, 'g');
const UNSAFE_IN_LOGS = /[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;

/** Tab does not count: it cannot break a line. */
export function hasControlCharacter(text: string): boolean {
  return CONTROL_CHARACTER.test(text);
}

/** Makes text safe as (part of) one line of a reply or a listing. */
export function oneLine(text: string): string {
  return hasControlCharacter(text) ? text.replace(CONTROL_CHARACTERS, '?') : text;
}

export function escapeForLog(text: string): string {
  if (text.search(UNSAFE_IN_LOGS) < 0) return text;
  return text.replace(UNSAFE_IN_LOGS, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
