import type { CompletedPart, S3Client, UploadPartCopyRequest } from '@aws-sdk/client-s3';
import { ignore, toError, unlessMissing } from '../../support/errors';
import { mapLimited } from '../../support/limiter';
import { requirePeer } from '../../support/peer';
import { FsError, requireProof, taken } from './errors';
import { MIB } from './options';
import { metadataOf, quoteEtag, rangeHeader, REQUESTS_AT_ONCE, WRITE_ID } from './store';
import type { Download, ListOptions, ObjectStore, Page, PartUpload, Range, StoredObject, Write } from './store';

const sdk = requirePeer(
  '@aws-sdk/client-s3',
  'ftpd/s3',
  () => require('@aws-sdk/client-s3') as typeof import('@aws-sdk/client-s3'),
);

const MOST_PARTS = 10_000;
const LARGEST_SINGLE_COPY = 5 * 1024 * MIB;
const COPY_PART_SIZE = 512 * MIB;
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
  copyRange(index: number, source: Pick<UploadPartCopyRequest, 'CopySource'>, signal: AbortSignal): Promise<void>;
  /** Resolves to the object's version. */
  commit(signal: AbortSignal): Promise<string>;
}

export class S3Store implements ObjectStore {
  readonly scheme = 's3';
  readonly traits: ObjectStore['traits'];

  constructor(
    private readonly client: S3Client,
    readonly name: string,
    refusesConditions: boolean,
  ) {
    // The SDK has 50 connections unless it is told otherwise.
    const limits = { mostKeyBytes: 1023, mostParts: MOST_PARTS, mostOpenDownloads: 25 };
    const isDirectoryBucket = name.endsWith('--x-s3');
    this.traits = { ...limits, refusesConditions, listsOnlyFolders: isDirectoryBucket };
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
    return { body: Body, length: ContentLength };
  }

  async put(write: Write, bytes: Buffer, abortSignal: AbortSignal): Promise<void> {
    const input = { ...this.at(write.key), Body: bytes, Metadata: metadataOf(write) };
    await committing(write, (IfNoneMatch) =>
      this.client.send(new sdk.PutObjectCommand({ ...input, IfNoneMatch }), { abortSignal }),
    );
  }

  async copy(source: StoredObject, key: string, abortSignal: AbortSignal): Promise<string> {
    if (source.size > LARGEST_SINGLE_COPY) return this.copyInParts(source, key, abortSignal);
    const input = { ...this.at(key), CopySource: this.copySourceOf(source) };
    const { CopyObjectResult } = await ifSupported(source.version, (CopySourceIfMatch) =>
      this.client.send(new sdk.CopyObjectCommand({ ...input, CopySourceIfMatch }), { abortSignal }),
    );
    return requireProof(quoteEtag(CopyObjectResult?.ETag), `the copy to ${key}`);
  }

  async remove(key: string, version: string | undefined, abortSignal: AbortSignal): Promise<void> {
    const removal = ifSupported(this.traits.refusesConditions ? undefined : version, (IfMatch) =>
      this.client.send(new sdk.DeleteObjectCommand({ ...this.at(key), IfMatch }), { abortSignal }),
    );
    await unlessMissing(removal, (error) => statusOf(error) === 412 || toError(error).name === 'NoSuchKey');
  }

  async beginUpload(write: Write, signal: AbortSignal, inherited?: object): Promise<Multipart> {
    const { client } = this;
    const begin = { ...this.at(write.key), Metadata: metadataOf(write), ...inherited };
    const { UploadId } = await client.send(new sdk.CreateMultipartUploadCommand(begin), { abortSignal: signal });
    const upload = { ...this.at(write.key), UploadId: requireProof(UploadId, `the start of ${write.key}`) };
    const Parts: CompletedPart[] = [];
    const notePart = (index: number, etag: string | undefined): void => {
      Parts[index] = { PartNumber: index + 1, ETag: requireProof(etag, `a part of ${write.key}`) };
    };
    return {
      commit: (abortSignal) =>
        committing(write, (IfNoneMatch) => {
          const input = { ...upload, MultipartUpload: { Parts }, IfNoneMatch };
          return client.send(new sdk.CompleteMultipartUploadCommand(input), { abortSignal });
        }),
      async send(index, bytes, abortSignal) {
        const command = new sdk.UploadPartCommand({ ...upload, PartNumber: index + 1, Body: bytes });
        notePart(index, (await client.send(command, { abortSignal })).ETag);
      },
      async copyRange(index, source, abortSignal) {
        const command = new sdk.UploadPartCopyCommand({ ...upload, ...source, PartNumber: index + 1 });
        notePart(index, (await client.send(command, { abortSignal })).CopyPartResult?.ETag);
      },
      async discard(abortSignal) {
        const request = client.send(new sdk.AbortMultipartUploadCommand(upload), { abortSignal });
        await unlessMissing(request, (error) => statusOf(error) === 404);
      },
    };
  }

  private async copyInParts(source: StoredObject, key: string, abortSignal: AbortSignal): Promise<string> {
    // Unlike a single copy, this one inherits nothing by itself.
    const { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata } =
      await this.client.send(new sdk.HeadObjectCommand(this.at(source.key)), { abortSignal });
    const properties = { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata };
    const upload = await this.beginUpload({ key }, abortSignal, properties);
    const size = Math.max(COPY_PART_SIZE, Math.ceil(source.size / MOST_PARTS));
    const indexes = Array.from({ length: Math.ceil(source.size / size) }, (_, index) => index);
    try {
      await mapLimited(indexes, REQUESTS_AT_ONCE, (index) => {
        const CopySourceRange = `bytes=${index * size}-${Math.min(source.size, (index + 1) * size) - 1}`;
        const range = { CopySource: this.copySourceOf(source), CopySourceIfMatch: source.version, CopySourceRange };
        return upload.copyRange(index, range, abortSignal);
      });
      return await upload.commit(abortSignal);
    } catch (error) {
      // The copy's own signal may be what has ended it.
      await upload.discard(AbortSignal.timeout(ABANDON_COPY_MS)).catch(ignore);
      throw error;
    }
  }

  private at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.name, Key: key };
  }

  /** The SDK encodes `Key`, but not `CopySource`. */
  private copySourceOf({ key }: StoredObject): string {
    const bucket = this.name.startsWith('arn:') ? `${this.name}/object` : this.name;
    return `${bucket}/${key.split('/').map(encodeURIComponent).join('/')}`;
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
function ifSupported<Result>(etag: string | undefined, request: (etag?: string) => Promise<Result>): Promise<Result> {
  return request(etag).catch((error: unknown) => {
    if (etag === undefined || !isNotImplemented(error)) throw error;
    return request();
  });
}

const isNotImplemented = (error: unknown): boolean =>
  statusOf(error) === 501 || toError(error).name === 'NotImplemented';

/** Not `instanceof`: the caller's client may come from another copy of the SDK. */
function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}
