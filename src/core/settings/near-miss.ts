// A misspelt restriction would be ignored like any extra field, and so grant everything.
import type { Check } from './checks';

const SHORT_FORMS: Partial<Record<string, string>> = { perm: 'permission' };

/** Describes the first field that is nearly the name of an absent restriction, and has a value that it would take. */
export function findNearMiss(restrictions: Record<string, Check<unknown>>, given: object): string | undefined {
  for (const field of Object.keys(given)) {
    // Most accounts have only these.
    if (field === 'root' || field === 'cwd' || field === 'fs' || Object.hasOwn(restrictions, field)) continue;
    const stem = stemOf(field);
    for (const [name, check] of Object.entries(restrictions)) {
      if (Reflect.get(given, name) != null || !differByOneSlip(stem, stemOf(name))) continue;
      const value: unknown = Reflect.get(given, field);
      // An empty list, like `perms: []` of a database row, fits anything.
      const isTelling = !Array.isArray(value) || value.length > 0;
      if (isTelling && check.accept(value) !== undefined) return `'${field}' would be ignored. It should be '${name}'.`;
    }
  }
  return undefined;
}

function stemOf(name: string): string {
  const stem = name
    .toLowerCase()
    .replace(/[^a-z]|s$/g, '')
    .replace(/^deny/, 'denied')
    .replace(/^allow(?!ed)/, 'allowed');
  return (Object.hasOwn(SHORT_FORMS, stem) ? SHORT_FORMS[stem] : undefined) ?? stem;
}

/** Equal, or but for one letter added, dropped or changed, or two neighbours swapped. */
function differByOneSlip(a: string, b: string): boolean {
  let start = 0;
  while (start < a.length && a[start] === b[start]) start++;
  const [restOfA, restOfB] = [a.slice(start), b.slice(start)];
  const swapped = restOfA.charAt(1) + restOfA.charAt(0) + restOfA.slice(2);
  return [restOfA.slice(1), swapped].includes(restOfB) || [restOfA, restOfA.slice(1)].includes(restOfB.slice(1));
}
