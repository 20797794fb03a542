/** In a name this short, one changed letter makes another word, such as `room` beside `root`. */
const LONGEST_EXACT_NAME = 4;
const SHORT_FORMS = new Map([['perm', 'permission']]);

/** The known name that `name` is most likely a misspelling of. Case, punctuation and a plural do not count. */
export function findSimilar<Known extends string>(name: string, known: readonly Known[]): Known | undefined {
  const stem = stemOf(name);
  return (
    known.find((candidate) => stemOf(candidate) === stem) ??
    known.find((candidate) => candidate.length > LONGEST_EXACT_NAME && differByOneSlip(stem, stemOf(candidate)))
  );
}

/** A sentence to put behind a refusal, with its leading space, or nothing. */
export function didYouMean(name: string, known: readonly string[], quote = "'"): string {
  const meant = findSimilar(name, known);
  return meant === undefined ? '' : ` Did you mean ${quote}${meant}${quote}?`;
}

function stemOf(name: string): string {
  const stem = name
    .toLowerCase()
    .replace(/ies$/, 'y')
    .replace(/[^a-z]|s$/g, '')
    .replace(/^deny/, 'denied')
    .replace(/^allow(?!ed)/, 'allowed')
    .replace(/^passive/, 'pasv');
  return SHORT_FORMS.get(stem) ?? stem;
}

/** Equal, or but for one letter added, dropped or changed, or two neighbours swapped. */
function differByOneSlip(a: string, b: string): boolean {
  let start = 0;
  while (start < a.length && a[start] === b[start]) start++;
  const [restOfA, restOfB] = [a.slice(start), b.slice(start)];
  const swapped = restOfA.charAt(1) + restOfA.charAt(0) + restOfA.slice(2);
  return [restOfA.slice(1), swapped].includes(restOfB) || [restOfA, restOfA.slice(1)].includes(restOfB.slice(1));
}
