import { FtpError } from './reply';

const MAX_PATTERN_LENGTH = 255;

export function hasWildcard(name: string): boolean {
  return name.includes('*') || name.includes('?');
}

/**
 * Matches names against a client's pattern, where only `*` and `?` are special. Glob libraries compile to regular
 * expressions that a client could make backtrack; this takes at most pattern length × name length steps.
 */
export function wildcardMatcher(patternText: string): (name: string) => boolean {
  const pattern = Array.from(patternText);
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw new FtpError(501, `A pattern can have at most ${MAX_PATTERN_LENGTH} characters.`);
  }
  return (nameText) => {
    const name = Array.from(nameText);
    let inPattern = 0;
    let inName = 0;
    let lastStar = -1;
    let takenByStar = 0;
    while (inName < name.length) {
      const wanted = pattern[inPattern];
      if (wanted === '*') {
        lastStar = inPattern++;
        takenByStar = inName;
      } else if (wanted === '?' || wanted === name[inName]) {
        inPattern++;
        inName++;
      } else if (lastStar >= 0) {
        inPattern = lastStar + 1;
        inName = ++takenByStar;
      } else {
        return false;
      }
    }
    while (pattern[inPattern] === '*') inPattern++;
    return inPattern === pattern.length;
  };
}
