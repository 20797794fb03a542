/** What a piece costs at least, so that very many tiny ones are bounded too. */
const LEAST_PIECE_BYTES = 4096;

/** Memory that the handles of one connection share. */
export class Allowance {
  constructor(private left: number) {}

  take(bytes: number): boolean {
    const cost = Math.max(bytes, LEAST_PIECE_BYTES);
    if (cost > this.left) return false;
    this.left -= cost;
    return true;
  }

  giveBack(bytes: number): void {
    this.left += Math.max(bytes, LEAST_PIECE_BYTES);
  }
}
