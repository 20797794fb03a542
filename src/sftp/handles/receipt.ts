/**
 * Tells from a client's reads that it has received the end of a file. Only the last, short reply says where the file
 * ends, so a read at exactly that place answers it. Replies leave in order, so the earlier ones have arrived too.
 */
export class Receipt {
  private latestOffset = 0;
  private end?: number;
  private isInOrder = true;
  private hasAskedAtEnd = false;

  get isGiven(): boolean {
    return this.hasAskedAtEnd && this.isInOrder;
  }

  onRequest(offset: number): void {
    if (offset === this.end) this.hasAskedAtEnd = true;
    else if (offset < this.latestOffset) this.isInOrder = false;
    this.latestOffset = offset;
  }

  onReply(offset: number, asked: number, given: number): void {
    if (given > 0 && given < asked) this.end = offset + given;
  }
}
