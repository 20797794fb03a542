/** Far more than any client has reads in flight. */
const MOST_RANGES = 1024;

interface Range {
  start: number;
  end: number;
}

/** The parts of a file that a client has been given. */
export class Coverage {
  /** None touches another. */
  private ranges: Range[] = [];

  get hasGaps(): boolean {
    return this.ranges.length > 1;
  }

  get start(): number | undefined {
    return this.ranges[0]?.start;
  }

  /** Where the given bytes end, if there are any and they have no gaps. */
  get end(): number | undefined {
    return this.ranges[0]?.end;
  }

  add(start: number, end: number): void {
    // Past the bound, the gaps stay for good.
    if (start === end || this.ranges.length > MOST_RANGES) return;
    const joined = { start, end };
    const apart = [joined];
    for (const range of this.ranges) {
      if (range.end < start || range.start > end) {
        apart.push(range);
      } else {
        joined.start = Math.min(joined.start, range.start);
        joined.end = Math.max(joined.end, range.end);
      }
    }
    this.ranges = apart;
  }
}
