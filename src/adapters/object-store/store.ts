import type { Readable } from 'node:stream';

export interface StoredObject {
  key: string;
  size: number;
  modified: Date | undefined;
  /** In quotes, as `If-Match` takes it. */
  etag: string | undefined;
}

export interface Page {
  objects: StoredObject[];
  /** Whole prefixes, each ending in a slash. */
  folders: string[];
}

export interface ListOptions {
  /** Report what lies deeper as `folders`. */
  shallow?: boolean;
  pageSize?: number;
}

export interface CommitOptions {
  /** Fail with EEXIST if the key is taken. */
  exclusive?: boolean;
  signal?: AbortSignal;
}

/** An object on its way in. Nothing is visible before `commit`. */
export interface PartUpload {
  /** `index` counts from 0. Parts may be sent at the same time. */
  send(index: number, bytes: Buffer, signal: AbortSignal): Promise<void>;
  commit(options: CommitOptions): Promise<void>;
  discard(): Promise<void>;
}

/** What the file system needs of a bucket or container. Failures may be the SDK's own: `errnoOf` explains them. */
export interface ObjectStore {
  readonly mostParts: number;
  readonly hasConditionalWrites: boolean;
  /** Throws for a key that this store would refuse or alter. */
  checkKey(key: string): void;
  errnoOf(error: Error): string | undefined;

  /** May also give nothing when the bucket is missing, so only a listing proves that a name is free. */
  head(key: string): Promise<StoredObject | undefined>;
  /** One request for each page. A page may be empty without being the last. */
  list(prefix: string, options: ListOptions): AsyncIterable<Page>;
  /** Fails if the object has been replaced. */
  read(object: StoredObject, start: number, signal: AbortSignal): Promise<{ body?: Readable; length?: number }>;
  put(key: string, bytes: Buffer, options: CommitOptions): Promise<void>;
  beginUpload(key: string): Promise<PartUpload>;
  /** Resolves when the copy is whole. Fails if the source has been replaced. */
  copy(source: StoredObject, key: string): Promise<void>;
  /** Succeeds, and removes nothing, if the object is gone or no longer has this `etag`. */
  remove(key: string, etag?: string): Promise<void>;
}

/** Some listings leave out the quotes that headers have. */
export function quoteEtag(etag: string | undefined): string | undefined {
  return etag === undefined || etag.endsWith('"') ? etag : `"${etag}"`;
}
