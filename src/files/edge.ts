// Where another package's surface meets a user's files.
import type { ResolvedPath } from '../api/payloads';
import type { Client } from '../core/client';
import type { Storage } from '../storage/storage';

/** Hears of one transfer, which ends in `completed` or in `failed`. The first two can fail it. */
export interface TransferWatcher {
  /** Set if the file moves through storage in one piece, which `review` may change. An upload past `limit` is streamed. */
  readonly wholeFile?: { limit: number; review(data: Buffer | string): Promise<Buffer> };
  opened(): Promise<void> | undefined;
  completed(bytes: number): Promise<void> | undefined;
  failed(bytes: number, error: unknown): void;
}

export interface FilesEdge {
  /** Storage of the edge's own, in place of what `connection.fs` stands for. */
  storageOf?(client: Client): Storage | undefined;
  watch(client: Client, direction: 'upload' | 'download', target: ResolvedPath): TransferWatcher;
}
