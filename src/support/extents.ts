/** Past this many, further pieces are forgotten, which errs towards a hole. */
const MOST_PIECES = 4096;

/** Which parts of a file have been written, when writes come at any position. */
export class Extents {
  /** Sorted, and none touches another. */
  private pieces: { start: number; end: number }[] = [];
  /** How much of the old file's start has not been cut off. */
  private kept: number;

  constructor(public size: number) {
    this.kept = size;
  }

  /** Where the first part begins that was neither kept nor written. Gives nothing if there is no such part. */
  get firstHole(): number | undefined {
    const end = this.reachFrom(this.kept);
    return end < this.size ? end : undefined;
  }

  /** All before it is as it was. */
  get firstChange(): number {
    return Math.min(this.kept, this.pieces[0]?.start ?? Infinity);
  }

  get hasOldBytes(): boolean {
    return this.reachFrom(0) < this.kept;
  }

  /** For a write that begins here, and may fail half-way. */
  growTo(size: number): void {
    this.size = Math.max(this.size, size);
  }

  add(start: number, end: number): void {
    this.growTo(end);
    const first = this.pieces.findLastIndex((piece) => piece.end < start) + 1;
    const touched = this.pieces.splice(first, this.pieces.findLastIndex((piece) => piece.start <= end) + 1 - first);
    const joined = {
      start: Math.min(start, touched[0]?.start ?? start),
      end: Math.max(end, touched.at(-1)?.end ?? end),
    };
    this.pieces.splice(first, 0, joined);
    if (this.pieces.length > MOST_PIECES) this.pieces.pop();
  }

  resize(size: number): void {
    this.size = size;
    this.kept = Math.min(this.kept, size);
    this.pieces = this.pieces.flatMap(({ start, end }) => (start < size ? { start, end: Math.min(end, size) } : []));
  }

  private reachFrom(position: number): number {
    return this.pieces.find(({ start, end }) => start <= position && end > position)?.end ?? position;
  }
}
