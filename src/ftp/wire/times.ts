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
