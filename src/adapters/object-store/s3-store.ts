import { Readable } from 'node:stream';
import type { CompletedPart, CreateMultipartUploadRequest, S3Client } from '@aws-sdk/client-s3';
import { ignore } from '../../support/errors';
import { requirePeer } from '../../support/peer';
import { FsError } from './errors';
import { inParallel } from './in-parallel';
import { MIB } from './options';
import { quoteEtag } from './store';
import type { CommitOptions, ListOptions, ObjectStore, Page, PartUpload, StoredObject } from './store';

const sdk = requirePeer(
  '@aws-sdk/client-s3',
  'ftpd/s3',
  () => require('@aws-sdk/client-s3') as typeof import('@aws-sdk/client-s3'),
);

/** One less than the limit, to leave room for a folder's slash. */
const MOST_KEY_BYTES = 1023;
const LARGEST_SINGLE_COPY = 5 * 1024 * MIB;
const COPY_PART_SIZE = 512 * MIB;

const ERRNO_BY_NAME = new Map([
  ['NoSuchKey', 'ENOENT'],
  ['AccessDenied', 'EACCES'],
  ['KeyTooLongError', 'ENAMETOOLONG'],
  ['EntityTooLarge', 'EFBIG'],
  ['NotImplemented', 'ENOTSUP'],
  ['XMinioInvalidObjectName', 'EINVAL'],
  ['XMinioStorageFull', 'ENOSPC'],
]);

interface Multipart extends PartUpload {
  copyRange(index: number, source: StoredObject, first: number, last: number): Promise<void>;
}

export class S3Store implements ObjectStore {
  readonly mostParts = 10_000;

  constructor(
    private readonly client: S3Client,
    private readonly bucket: string,
    readonly hasConditionalWrites: boolean,
  ) {}

  checkKey(key: string): void {
    if (Buffer.byteLength(key) <= MOST_KEY_BYTES) return;
    throw new FsError('ENAMETOOLONG', `A key can have at most ${MOST_KEY_BYTES} bytes`);
  }

  errnoOf(error: Error): string | undefined {
    return ERRNO_BY_NAME.get(error.name);
  }

  async head(key: string): Promise<StoredObject | undefined> {
    try {
      const head = await this.client.send(new sdk.HeadObjectCommand(this.at(key)));
      return { key, size: head.ContentLength ?? 0, modified: head.LastModified, etag: quoteEtag(head.ETag) };
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      if (statusOf(error) !== 403) throw error;
      // The reply to HEAD has no body. A listing tells bad credentials from a forbidden key and from a missing one.
      for await (const { objects } of this.list(key, { pageSize: 1 })) {
        if (objects[0]?.key === key) throw new FsError('EACCES', `${key} may not be read`, { cause: error });
        if (objects.length > 0) break;
      }
      return undefined;
    }
  }

  async *list(prefix: string, { shallow, pageSize }: ListOptions): AsyncGenerator<Page> {
    const query = { Bucket: this.bucket, Prefix: prefix, Delimiter: shallow ? '/' : undefined, MaxKeys: pageSize };
    let token: string | undefined;
    do {
      const page = await this.client.send(
        new sdk.ListObjectsV2Command({ ...query, EncodingType: 'url', ContinuationToken: token }),
      );
      // The SDK leaves keys encoded, and not every store encodes them when asked.
      const decode = (key = ''): string =>
        page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key;
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
      if (page.IsTruncated && !token) throw new FsError('EIO', 'The store cut a listing short, with no way to go on');
      yield {
        folders: (page.CommonPrefixes ?? []).map(({ Prefix }) => decode(Prefix)),
        objects: (page.Contents ?? []).map(({ Key, Size = 0, LastModified, ETag }) => ({
          key: decode(Key),
          size: Size,
          modified: LastModified,
          etag: quoteEtag(ETag),
        })),
      };
    } while (token);
  }

  async read({ key, etag }: StoredObject, start: number, abortSignal: AbortSignal): ReturnType<ObjectStore['read']> {
    const input = { ...this.at(key), IfMatch: etag, Range: start > 0 ? `bytes=${start}-` : undefined };
    const { Body, ContentLength } = await this.client.send(new sdk.GetObjectCommand(input), { abortSignal });
    return { body: Body instanceof Readable ? Body : undefined, length: ContentLength };
  }

  put(key: string, bytes: Buffer, options: CommitOptions): Promise<void> {
    return committing(key, options, (IfNoneMatch, abortSignal) =>
      this.client.send(new sdk.PutObjectCommand({ ...this.at(key), Body: bytes, IfNoneMatch }), { abortSignal }),
    );
  }

  async beginUpload(key: string, properties: Partial<CreateMultipartUploadRequest> = {}): Promise<Multipart> {
    const { client } = this;
    const { UploadId } = await client.send(new sdk.CreateMultipartUploadCommand({ ...properties, ...this.at(key) }));
    const upload = { ...this.at(key), UploadId };
    const Parts: CompletedPart[] = [];
    return {
      async send(index, bytes, abortSignal) {
        const command = new sdk.UploadPartCommand({ ...upload, PartNumber: index + 1, Body: bytes });
        Parts[index] = { PartNumber: index + 1, ETag: (await client.send(command, { abortSignal })).ETag };
      },
      copyRange: async (index, source, first, last) => {
        const range = { PartNumber: index + 1, CopySourceRange: `bytes=${first}-${last}` };
        const copied = await client.send(new sdk.UploadPartCopyCommand({ ...upload, ...this.from(source), ...range }));
        Parts[index] = { PartNumber: index + 1, ETag: copied.CopyPartResult?.ETag };
      },
      commit: (options) =>
        committing(key, options, (IfNoneMatch, abortSignal) => {
          const input = { ...upload, MultipartUpload: { Parts }, IfNoneMatch };
          return client.send(new sdk.CompleteMultipartUploadCommand(input), { abortSignal });
        }),
      async discard() {
        await client.send(new sdk.AbortMultipartUploadCommand(upload)).catch((error: unknown) => {
          if (statusOf(error) !== 404) throw error;
        });
      },
    };
  }

  async copy(source: StoredObject, key: string): Promise<void> {
    if (source.size > LARGEST_SINGLE_COPY) await this.copyInParts(source, key);
    else await this.client.send(new sdk.CopyObjectCommand({ ...this.at(key), ...this.from(source) }));
  }

  async remove(key: string, etag?: string): Promise<void> {
    const IfMatch = this.hasConditionalWrites ? etag : undefined;
    await this.client.send(new sdk.DeleteObjectCommand({ ...this.at(key), IfMatch })).catch((error: unknown) => {
      if (statusOf(error) !== 412 && !(error instanceof Error && error.name === 'NoSuchKey')) throw error;
    });
  }

  private async copyInParts(source: StoredObject, key: string): Promise<void> {
    // Unlike a single copy, this one inherits nothing by itself.
    const { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata } =
      await this.client.send(new sdk.HeadObjectCommand(this.at(source.key)));
    const properties = { CacheControl, ContentDisposition, ContentEncoding, ContentLanguage, ContentType, Metadata };
    const upload = await this.beginUpload(key, properties);
    const size = Math.max(COPY_PART_SIZE, Math.ceil(source.size / this.mostParts));
    const indexes = Array.from({ length: Math.ceil(source.size / size) }, (_, index) => index);
    try {
      await inParallel(indexes, (index) =>
        upload.copyRange(index, source, index * size, Math.min(source.size, (index + 1) * size) - 1),
      );
      await upload.commit({});
    } catch (error) {
      await upload.discard().catch(ignore);
      throw error;
    }
  }

  private at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: key };
  }

  /** The SDK encodes `Key`, but not `CopySource`. */
  private from({ key, etag }: StoredObject): { CopySource: string; CopySourceIfMatch: string | undefined } {
    const bucket = this.bucket.startsWith('arn:') ? `${this.bucket}/object` : this.bucket;
    return { CopySource: `${bucket}/${key.split('/').map(encodeURIComponent).join('/')}`, CopySourceIfMatch: etag };
  }
}

async function committing(
  key: string,
  { exclusive, signal }: CommitOptions,
  request: (ifNoneMatch: string | undefined, signal: AbortSignal | undefined) => Promise<unknown>,
): Promise<void> {
  try {
    await request(exclusive ? '*' : undefined, signal);
  } catch (cause) {
    // A 409 means that a rival write is still undecided. It stays EIO, so that the client tries again.
    throw exclusive && statusOf(cause) === 412 ? new FsError('EEXIST', `${key} exists`, { cause }) : cause;
  }
}

/** Not `instanceof`: the caller's client may come from another copy of the SDK. */
function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}
