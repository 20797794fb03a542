/** Bytes that are taken from the front, and never copied. */
export class ByteQueue {
  length = 0;
  private readonly parts: Buffer[] = [];

  constructor(parts: readonly Buffer[] = []) {
    for (const part of parts) this.push(part);
  }

  push(part: Buffer): void {
    if (part.length === 0) return;
    this.length += part.length;
    const last = this.parts.at(-1);
    if (last?.buffer === part.buffer && last.byteOffset + last.length === part.byteOffset) {
      this.parts[this.parts.length - 1] = Buffer.from(last.buffer, last.byteOffset, last.length + part.length);
    } else {
      this.parts.push(part);
    }
  }

  /** Gives fewer than `count` bytes only when there are no more. */
  take(count: number): Buffer[] {
    const taken: Buffer[] = [];
    let missing = Math.min(count, this.length);
    this.length -= missing;
    for (let part = this.parts[0]; part && missing > 0; part = this.parts[0]) {
      if (part.length > missing) {
        this.parts[0] = part.subarray(missing);
        part = part.subarray(0, missing);
      } else {
        this.parts.shift();
      }
      taken.push(part);
      missing -= part.length;
    }
    return taken;
  }
}

export function joined(parts: Buffer[]): Buffer {
  return parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts);
}
