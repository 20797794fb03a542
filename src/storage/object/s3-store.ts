import { Readable } from 'node:stream';
import type { CompletedPart, CreateMultipartUploadRequest, S3Client } from '@aws-sdk/client-s3';
import { ignore, toError } from '../../support/errors';
import { mapLimited } from '../../support/limiter';
import { requirePeer } from '../../support/peer';
import { FsError, requireProof, taken } from './errors';
import { MIB } from './options';
import { metadataOf, quoteEtag, rangeHeader, REQUESTS_AT_ONCE, WRITE_ID } from './store';
import type { Download, ListOptions, ObjectStore, Page, PartUpload, Range, StoredObject, Write } from './store';
import { within } from './timing';

const sdk = requirePeer(
  '@aws-sdk/client-s3',
  'ftpd/s3',
  () => require('@aws-sdk/client-s3') as typeof import('@aws-sdk/client-s3'),
);

/** One less than the limit, to leave room for a folder's slash. */
const MOST_KEY_BYTES = 1023;
const LARGEST_SINGLE_COPY = 5 * 1024 * MIB;
const COPY_PART_SIZE = 512 * MIB;
/** The SDK has 50 connections unless it is told otherwise. */
const MOST_OPEN_DOWNLOADS = 25;
const ABANDON_COPY_MS = 30_000;
const NO_CONDITIONAL_WRITES =
  'The store refuses conditional writes. Set conditionalWrites to false, or end the storage URL in ?conditionalWrites=false';

const ERRNO_BY_NAME = new Map([
  ['NoSuchKey', 'ENOENT'],
  ['AccessDenied', 'EACCES'],
  ['InvalidObjectState', 'EPERM'],
  ['ObjectNotInActiveTierError', 'EPERM'],
  ['KMS.AccessDeniedException', 'EACCES'],
  ['KeyTooLongError', 'ENAMETOOLONG'],
  ['EntityTooLarge', 'EFBIG'],
  ['NotImplemented', 'ENOTSUP'],
  ['XMinioInvalidObjectName', 'EINVAL'],
  ['XMinioStorageFull', 'ENOSPC'],
]);

interface Multipart extends PartUpload {
  copyRange(index: number, source: StoredObject, range: Range, signal: AbortSignal): Promise<void>;
  /** Commits, and resolves to the object's version. */
  complete(signal: AbortSignal): Promise<string>;
}

export class S3Store implements ObjectStore {
  readonly scheme = 's3';
  readonly traits: ObjectStore['traits'];

  constructor(
    private readonly client: S3Client,
    readonly name: string,
    hasConditionalWrites: boolean,
  ) {
    this.traits = {
      mostParts: 10_000,
      mostPartsAtOnce: Infinity,
      mostOpenDownloads: MOST_OPEN_DOWNLOADS,
      hasConditionalWrites,
      // The suffix of a directory bucket.
      listsAnyPrefix: !name.endsWith('--x-s3'),
    };
  }

  checkKey(key: string): void {
    if (Buffer.byteLength(key) <= MOST_KEY_BYTES) return;
    throw new FsError('ENAMETOOLONG', `A key can have at most ${MOST_KEY_BYTES} bytes`);
  }

  errnoOf(error: Error): string | undefined {
    return ERRNO_BY_NAME.get(error.name);
  }

  async head(key: string, abortSignal: AbortSignal): Promise<StoredObject | undefined> {
    try {
      const head = await this.client.send(new sdk.HeadObjectCommand(this.at(key)), { abortSignal });
      const { ContentLength: size = 0, LastModified: modified, ETag, Metadata } = head;
      return { key, size, modified, version: quoteEtag(ETag), writeId: Metadata?.[WRITE_ID] };
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      if (statusOf(error) !== 403) throw error;
      // The reply to HEAD has no body. A listing tells bad credentials from a forbidden key and from a missing one.
      let page: Page | undefined;
      do page = await this.list(key, { pageSize: 1, token: page?.next }, abortSignal);
      while (page.objects.length === 0 && page.next);
      if (page.objects[0]?.key === key) throw new FsError('EACCES', `${key} may not be read`, { cause: error });
      return undefined;
    }
  }

  async list(prefix: string, { shallow, pageSize, token }: ListOptions, abortSignal: AbortSignal): Promise<Page> {
    const query = { Bucket: this.name, Prefix: prefix, Delimiter: shallow ? '/' : undefined, MaxKeys: pageSize };
    const command = new sdk.ListObjectsV2Command({ ...query, EncodingType: 'url', ContinuationToken: token });
    const page = await this.client.send(command, { abortSignal });
    const isListing = (page.IsTruncated ?? page.Name ?? page.KeyCount ?? page.Contents) !== undefined;
    if (!isListing) throw new FsError('EIO', `The store's answer is no listing of ${prefix || 'the bucket'}`);
    // The SDK leaves keys encoded, and not every store encodes them when asked.
    const decode = (key = ''): string =>
      page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key;
    const next = page.IsTruncated ? page.NextContinuationToken : undefined;
    if (page.IsTruncated && !next) throw new FsError('EIO', 'The store cut a listing short, with no way to go on');
    return {
      next,
      folders: (page.CommonPrefixes ?? []).map(({ Prefix }) => decode(Prefix)),
      objects: (page.Contents ?? []).map(({ Key, Size = 0, LastModified, ETag }) => ({
        key: decode(Key),
        size: Size,
        modified: LastModified,
        version: quoteEtag(ETag),
      })),
    };
  }

  async read(object: StoredObject, range: Range, abortSignal: AbortSignal): Promise<Download> {
    const input = { ...this.at(object.key), IfMatch: object.version, Range: rangeHeader(object, range) };
    const { Body, ContentLength } = await this.client.send(new sdk.GetObjectCommand(input), { abortSignal });
    return { body: Body instanceof Readable ? Body : undefined, length: ContentLength };
  }

  async put(write: Write, bytes: Buffer, abortSignal: AbortSignal): Promise<void> {
    const input = { ...this.at(write.key), Body: bytes, Metadata: metadataOf(write) };
    await committing(write, (IfNoneMatch) =>
      this.client.send(new sdk.PutObjectCommand({ ...input, IfNoneMatch }), { abortSignal }),
    );
  }

  beginUpload(write: Write, signal: AbortSignal): Promise<PartUpload> {
    return this.beginMultipart(write, { Metadata: metadataOf(write) }, signal);
  }

  async copy(source: StoredObject, key: string, abortSignal: AbortSignal): Promise<string> {
    if (source.size > LARGEST_SINGLE_COPY) return this.copyInParts(source, key, abortSignal);
    const { CopyObjectResult } = await ifSupported(source.version, (version) =>
      this.client.send(new sdk.CopyObjectCommand({ ...this.at(key), ...this.from({ ...source, version }) }), {
        abortSignal,
      }),
    );
    return requireProof(quoteEtag(CopyObjectResult?.ETag), `the copy to ${key}`);
  }

  async remove(key: string, version: string | undefined, abortSignal: AbortSignal): Promise<void> {
    try {
      await ifSupported(this.traits.hasConditionalWrites ? version : undefined, (IfMatch) =>
        this.client.send(new sdk.DeleteObjectCommand({ ...this.at(key), IfMatch }), { abortSignal }),
      );
    } catch (error) {
      if (statusOf(error) !== 412 && toError(error).name !== 'NoSuchKey') throw error;
    }
  }

  private async beginMultipart(
    write: Write,
    properties: Partial<CreateMultipartUploadRequest>,
    signal: AbortSignal,
  ): Promise<Multipart> {
    const { client } = this;
    const begin = new sdk.CreateMultipartUploadCommand({ ...properties, ...this.at(write.key) });
    const { UploadId } = await client.send(begin, { abortSignal: signal });
    const upload = { ...this.at(write.key), UploadId: requireProof(UploadId, `the start of ${write.key}`) };
    const Parts: CompletedPart[] = [];
    const notePart = (index: number, etag: string | undefined): void => {
      Parts[index] = { PartNumber: index + 1, ETag: requireProof(etag, `a part of ${write.key}`) };
    };
    const complete = (abortSignal: AbortSignal): Promise<string> =>
      committing(write, (IfNoneMatch) => {
        const input = { ...upload, MultipartUpload: { Parts }, IfNoneMatch };
        return client.send(new sdk.CompleteMultipartUploadCommand(input), { abortSignal });
      });
    return {
      complete,
      commit: (abortSignal) => complete(abortSignal).then(ignore),
      async send(index, bytes, abortSignal) {
        const command = new sdk.UploadPartCommand({ ...upload, PartNumber: index + 1, Body: bytes });
        notePart(index, (await client.send(command, { abortSignal })).ETag);
      },
      copyRange: async (index, source, { start, end }, abortSignal) => {
        const range = { PartNumber: index + 1, CopySourceRange: `bytes=${start}-${end - 1}` };
        const command = new sdk.UploadPartCopyCommand({ ...upload, ...this.from(source), ...range });
        notePart(index, (await client.send(command, { abortSignal })).CopyPartResult?.ETag);
      },
      async discard(abortSignal) {
        await client.send(new sdk.AbortMultipartUploadCommand(upload), { abortSignal }).catch((error: unknown) => {
          if (statusOf(error) !== 404) throw error;
        });
      },
    };
  }

  private async copyInParts(source: StoredObject, key: string, abortSignal: AbortSignal): Promise<string> {
    // Unlike a single copy, this one inherits nothing by itself.
    const { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata } =
      await this.client.send(new sdk.HeadObjectCommand(this.at(source.key)), { abortSignal });
    const properties = { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata };
    const upload = await this.beginMultipart({ key }, properties, abortSignal);
    const size = Math.max(COPY_PART_SIZE, Math.ceil(source.size / this.traits.mostParts));
    const indexes = Array.from({ length: Math.ceil(source.size / size) }, (_, index) => index);
    try {
      await mapLimited(indexes, REQUESTS_AT_ONCE, (index) => {
        const range = { start: index * size, end: Math.min(source.size, (index + 1) * size) };
        return upload.copyRange(index, source, range, abortSignal);
      });
      return await upload.complete(abortSignal);
    } catch (error) {
      // The copy's own signal may be what has ended it.
      const discarding = new AbortController();
      await within(ABANDON_COPY_MS, discarding, upload.discard(discarding.signal)).catch(ignore);
      throw error;
    }
  }

  private at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.name, Key: key };
  }

  /** The SDK encodes `Key`, but not `CopySource`. */
  private from({ key, version }: StoredObject): { CopySource: string; CopySourceIfMatch: string | undefined } {
    const bucket = this.name.startsWith('arn:') ? `${this.name}/object` : this.name;
    return { CopySource: `${bucket}/${key.split('/').map(encodeURIComponent).join('/')}`, CopySourceIfMatch: version };
  }
}

async function committing(
  { key, exclusive }: Write,
  request: (ifNoneMatch: string | undefined) => Promise<{ ETag?: string }>,
): Promise<string> {
  try {
    return requireProof(quoteEtag((await request(exclusive ? '*' : undefined)).ETag), `the write of ${key}`);
  } catch (cause) {
    if (exclusive && isNotImplemented(cause)) throw new FsError('EIO', NO_CONDITIONAL_WRITES, { cause });
    // A 409 means that a rival write is still undecided. It stays EIO, so that the client tries again.
    throw exclusive && statusOf(cause) === 412 ? taken(key, cause) : cause;
  }
}

/** For a condition that only narrows a race: a store that refuses it is asked again without. */
function ifSupported<Result>(
  version: string | undefined,
  request: (version?: string) => Promise<Result>,
): Promise<Result> {
  return request(version).catch((error: unknown) => {
    if (version === undefined || !isNotImplemented(error)) throw error;
    return request();
  });
}

const isNotImplemented = (error: unknown): boolean =>
  statusOf(error) === 501 || toError(error).name === 'NotImplemented';

/** Not `instanceof`: the caller's client may come from another copy of the SDK. */
function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}
