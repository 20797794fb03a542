/** Options that only grant or withhold what this server never offers: terminals, forwarding and commands. */
const HARMLESS_OPTION =
  /^(restrict|(no-)?(pty|user-rc|(agent|port|x11)-forwarding)|(permitopen|permitlisten|tunnel|environment)=".*")$/is;

export interface Listing {
  isListed: boolean;
  /** An option that stands before the key and cannot be honoured, so that its line does not count. */
  obstacle?: string;
}

/** Looks for a key in the text of an `authorized_keys` file, whose format sshd(8) describes. */
export function findKey(text: string, type: string, data: Buffer): Listing {
  let obstacle: string | undefined;
  for (const line of text.split('\n').map((untrimmed) => untrimmed.trim())) {
    if (line.startsWith('#')) continue;
    const words = splitOutsideQuotes(line, ' \t');
    const options = words[0] === type ? [] : splitOutsideQuotes(words.shift() ?? '', ',');
    if (words[0] !== type || !data.equals(Buffer.from(words[1] ?? '', 'base64'))) continue;
    obstacle = options.find((option) => !HARMLESS_OPTION.test(option));
    if (obstacle === undefined) return { isListed: true };
  }
  return { isListed: false, obstacle };
}

function splitOutsideQuotes(text: string, separators: string): string[] {
  const words: string[] = [];
  let start = 0;
  let isQuoted = false;
  for (let index = 0; index < text.length; index++) {
    if (text.startsWith('\\"', index)) {
      index++;
    } else if (text[index] === '"') {
      isQuoted = !isQuoted;
    } else if (!isQuoted && separators.includes(text.charAt(index))) {
      words.push(text.slice(start, index));
      start = index + 1;
    }
  }
  return [...words, text.slice(start)].filter(Boolean);
}
