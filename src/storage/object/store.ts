/** The metadata that holds `Write.id`. Azure takes only identifiers, and proxies drop headers with an underscore. */
export const WRITE_ID = 'ftpdwrite';
/** For work on many objects or parts, such as a rename. */
export const REQUESTS_AT_ONCE = 8;

export interface StoredObject {
  key: string;
  size: number;
  modified: Date | undefined;
  /** What the store's conditions take: an ETag in quotes, or a generation. */
  version: string | undefined;
  /** The `Write.id` that made the object. Listings need not give it. */
  writeId?: string;
}

export interface Page {
  objects: StoredObject[];
  /** Whole prefixes, each ending in a slash. */
  folders: string[];
  /** Leads to the next page. A page may be empty without being the last. */
  next: string | undefined;
}

export interface ListOptions {
  /** Report what lies deeper as `folders`. */
  shallow?: boolean;
  pageSize?: number;
  token?: string;
}

export interface Write {
  key: string;
  /** Stored with the object, so that a write whose answer is lost can tell its own object from a rival's. */
  id?: string;
  /** Fail with EEXIST if the key is taken. */
  exclusive?: boolean;
}

/** The bytes from `start` up to, but not including, `end`. */
export interface Range {
  start: number;
  end: number;
}

export interface Download {
  /** A `Readable`, if all is well. */
  body: unknown;
  length: number | undefined;
}

/** An object on its way in. Nothing is visible before `commit`. */
export interface PartUpload {
  /** `index` counts from 0. `bytes` is not used once this has resolved. */
  send(index: number, bytes: Buffer, signal: AbortSignal): Promise<void>;
  commit(signal: AbortSignal): Promise<unknown>;
  discard(signal: AbortSignal): Promise<void>;
}

/** A limit that is left out does not apply. */
interface StoreTraits {
  /** One less than the service allows, to leave room for a folder's slash. */
  mostKeyBytes?: number;
  mostParts?: number;
  mostPartsAtOnce?: number;
  /** How many downloads may each keep a connection without starving the client's other requests. */
  mostOpenDownloads?: number;
  refusesConditions?: boolean;
  /** A listing's prefix must end in a slash, and the listing may be unsorted. */
  listsOnlyFolders?: boolean;
}

/** One service's requests. Failures may be the SDK's own: `errnoOf` explains them. */
export interface ObjectStore {
  readonly scheme: 's3' | 'gs' | 'azure';
  /** Of the bucket or container. */
  readonly name: string;
  readonly traits: StoreTraits;
  /** Throws for a key that this store would refuse or alter. */
  checkKey?(key: string): void;
  errnoOf(error: Error): string | undefined;

  /** May also give nothing when the bucket is missing, so only a listing proves that a name is free. */
  head(key: string, signal: AbortSignal): Promise<StoredObject | undefined>;
  list(prefix: string, options: ListOptions, signal: AbortSignal): Promise<Page>;
  /** Fails if the object has been replaced. */
  read(object: StoredObject, range: Range, signal: AbortSignal): Promise<Download>;
  put(write: Write, bytes: Buffer, signal: AbortSignal): Promise<unknown>;
  beginUpload(write: Write, signal: AbortSignal): Promise<PartUpload>;
  /** Resolves to the copy's version when it is whole. Fails if the source has been replaced. */
  copy(source: StoredObject, key: string, signal: AbortSignal): Promise<string>;
  /** Succeeds, and removes nothing, if the object is gone or no longer has this `version`. */
  remove(key: string, version: string | undefined, signal: AbortSignal): Promise<void>;
  /** Throws if the store can tell beforehand that `remove` would be refused for this file, or in this `folder/`. */
  requireRemovable?(key: string, signal: AbortSignal): Promise<void>;
}

/** Some answers leave out the quotes that headers have. */
export function quoteEtag(etag: string | undefined): string | undefined {
  return !etag || etag.endsWith('"') ? etag : `"${etag}"`;
}

export function metadataOf({ id }: Write): Record<string, string> | undefined {
  return id === undefined ? undefined : { [WRITE_ID]: id };
}

/** The value of a Range header, unless the whole object is wanted. */
export function rangeHeader({ size }: StoredObject, { start, end }: Range): string | undefined {
  if (end < size) return `bytes=${start}-${end - 1}`;
  return start > 0 ? `bytes=${start}-` : undefined;
}
