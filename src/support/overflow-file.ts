import { open, unlink, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ignore } from './errors';
import { randomToken } from './random';

/** Holds bytes that do not fit in memory. It has no name, so not even a killed process leaves it behind. */
export class OverflowFile {
  private constructor(private readonly handle: FileHandle) {}

  static async create(): Promise<OverflowFile> {
    const path = join(tmpdir(), `ftpd-part-${randomToken(24)}`);
    const file = new OverflowFile(await open(path, 'wx+', 0o600));
    await unlink(path).catch((error: unknown) => {
      file.close();
      throw error;
    });
    return file;
  }

  async write(bytes: Buffer, position: number): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += (await this.handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
  }

  async read(target: Buffer, position: number): Promise<void> {
    for (let done = 0; done < target.length;) {
      const { bytesRead } = await this.handle.read(target, done, target.length - done, position + done);
      if (bytesRead === 0) throw new Error('A temporary file was cut short');
      done += bytesRead;
    }
  }

  close(): void {
    this.handle.close().catch(ignore);
  }
}
