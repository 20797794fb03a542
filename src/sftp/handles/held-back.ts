import { OverflowFile } from '../../support/overflow-file';

const BATCH_BYTES = 256 * 1024;

/** The start of an upload, kept in a local temporary file until it is clear that it may replace the old file. */
export class HeldBack {
  length = 0;
  private readonly file = OverflowFile.create();

  async add(batch: Buffer[]): Promise<void> {
    const bytes = Buffer.concat(batch);
    await (await this.file).write(bytes, this.length);
    this.length += bytes.length;
  }

  async *batches(): AsyncGenerator<Buffer[]> {
    for (let position = 0; position < this.length; position += BATCH_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(BATCH_BYTES, this.length - position));
      await (await this.file).read(bytes, position);
      yield [bytes];
    }
  }

  async close(): Promise<void> {
    (await this.file).close();
  }
}
