const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const HOUR = 3_600_000;
const HALF_A_YEAR = 180 * 24 * HOUR;
const LATEST = Date.UTC(9999, 11, 31, 23, 59, 59);

/** `YYYYMMDDHHMMSS` in UTC (RFC 3659). */
export function formatTimestamp(time: number): string {
  return new Date(Math.min(time, LATEST)).toISOString().slice(0, 19).replace(/\D/g, '');
}

export function parseTimestamp(text: string): Date | undefined {
  const shape = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\.\d+)?$/;
  if (!shape.test(text)) return undefined;
  const date = new Date(text.replace(shape, '$1-$2-$3T$4:$5:$6$7Z'));
  // The round trip catches days that Date rolls over, such as 30 February.
  return !Number.isNaN(date.getTime()) && text.startsWith(formatTimestamp(date.getTime())) ? date : undefined;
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
