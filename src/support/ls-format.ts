// Rows as `ls -l` prints them, which is what clients of every protocol parse.
const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const HOUR = 3_600_000;
const HALF_A_YEAR = 180 * 24 * HOUR;
const TRIPLETS = ['---', '--x', '-w-', '-wx', 'r--', 'r-x', 'rw-', 'rwx'];
const MODE_TEXTS = TRIPLETS.flatMap((user) => TRIPLETS.flatMap((group) => TRIPLETS.map((rest) => user + group + rest)));

interface Listed {
  name: string;
  info: { isDirectory: boolean; mode: number; size: number };
}

export function formatLs({ name, info }: Listed, owner: string, group: string, time: string): string {
  const mode = (info.isDirectory ? 'd' : '-') + (MODE_TEXTS[info.mode & 0o777] ?? '');
  return `${mode} 1 ${owner} ${group} ${`${info.size}`.padStart(12)} ${time} ${name}`;
}

/** Remembers the last minute, which neighbours in a folder often share. */
export function listingTimeFormatter(now: number): (time: number) => string {
  let minute = NaN;
  let text = '';
  return (time) => {
    if (Math.floor(time / 60_000) !== minute) {
      minute = Math.floor(time / 60_000);
      text = formatListingTime(time, now);
    }
    return text;
  };
}

/** As `ls -l` in UTC: the time of day for recent files, the year for others. */
function formatListingTime(time: number, now: number): string {
  const date = new Date(time);
  const day = `${MONTHS[date.getUTCMonth()] ?? ''} ${twoDigits(date.getUTCDate())}`;
  return time > now - HALF_A_YEAR && time < now + HOUR
    ? `${day} ${twoDigits(date.getUTCHours())}:${twoDigits(date.getUTCMinutes())}`
    : `${day}  ${date.getUTCFullYear()}`;
}

function twoDigits(value: number): string {
  return value < 10 ? `0${value}` : `${value}`;
}
