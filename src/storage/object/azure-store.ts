import { randomUUID } from 'node:crypto';
import type { BlobHierarchyListSegment, BlobItem, BlockBlobUploadOptions } from '@azure/storage-blob';
import type { BlockBlobClient, ContainerClient } from '@azure/storage-blob';
import { errorCode, ignore, unlessMissing } from '../../support/errors';
import { pause } from '../../support/waiting';
import { FsError, requireProof, taken } from './errors';
import { metadataOf, quoteEtag, WRITE_ID } from './store';
import type { Download, ListOptions, ObjectStore, Page, PartUpload, Range, StoredObject, Write } from './store';

/** Each is one less than the limit, to leave room for a folder's slash. */
const MOST_KEY_CHARACTERS = 1023;
const MOST_SEGMENTS = 253;
/** The service turns a backslash into a slash, drops the dots that end a segment, and refuses the rest. */
const ALTERED = /\\|\.(\/|$)|[\x80-\x9f\p{Noncharacter_Code_Point}]/u;
const COPY_POLL_MS = 500;

const ERRNO_BY_CODE = new Map<string | undefined, string>([
  ['BlobNotFound', 'ENOENT'],
  ['AuthorizationPermissionMismatch', 'EACCES'],
  ['AuthorizationFailure', 'EACCES'],
  ['InsufficientAccountPermissions', 'EACCES'],
  ['BlobImmutableDueToPolicy', 'EPERM'],
  ['BlobImmutableDueToLegalHold', 'EPERM'],
  ['SnapshotsPresent', 'EPERM'],
  ['LeaseIdMissing', 'EPERM'],
  ['BlobArchived', 'EPERM'],
  ['BlobBeingRehydrated', 'EPERM'],
  ['InvalidUri', 'EINVAL'],
  ['BlockCountExceedsLimit', 'EFBIG'],
]);

type Properties = Partial<Pick<BlobItem['properties'], 'contentLength' | 'lastModified' | 'etag'>>;

export class AzureStore implements ObjectStore {
  readonly scheme = 'azure';
  readonly name: string;
  readonly traits = { mostParts: 50_000 };

  constructor(private readonly container: ContainerClient) {
    this.name = container.containerName;
  }

  checkKey(key: string): void {
    if (ALTERED.test(key)) throw new FsError('EINVAL', `Azure would not keep the name ${JSON.stringify(key)}`);
    if (key.length <= MOST_KEY_CHARACTERS && key.split('/').length <= MOST_SEGMENTS) return;
    throw new FsError('ENAMETOOLONG', `A key can have ${MOST_KEY_CHARACTERS} characters in ${MOST_SEGMENTS} segments`);
  }

  errnoOf(error: Error): string | undefined {
    // A copy reports every fault of its source under one code, with the status of the fault.
    const isSourceRefused = codeOf(error) === 'CannotVerifyCopySource' && hasStatus(error, 403, 409);
    return isSourceRefused ? 'EPERM' : ERRNO_BY_CODE.get(codeOf(error));
  }

  async head(key: string, abortSignal: AbortSignal): Promise<StoredObject | undefined> {
    const request = this.blob(key).getProperties({ abortSignal });
    const properties = await unlessMissing(request, (error) => hasStatus(error, 404));
    return properties && { ...toObject({ name: key, properties }), writeId: properties.metadata?.[WRITE_ID] };
  }

  async list(prefix: string, { shallow, pageSize, token }: ListOptions, abortSignal: AbortSignal): Promise<Page> {
    const filter = { abortSignal, ...(prefix && { prefix }) };
    const blobs = shallow ? this.container.listBlobsByHierarchy('/', filter) : this.container.listBlobsFlat(filter);
    for await (const page of blobs.byPage({ maxPageSize: pageSize, continuationToken: token })) {
      const { blobItems, blobPrefixes = [] }: BlobHierarchyListSegment = page.segment;
      const folders = blobPrefixes.map(({ name }) => name);
      return { objects: blobItems.map(toObject), folders, next: page.continuationToken };
    }
    throw new FsError('EIO', 'The store sent no listing');
  }

  async read({ key, size, version }: StoredObject, { start, end }: Range, abortSignal: AbortSignal): Promise<Download> {
    // The caller asks again when a body breaks off, and unlike the SDK it does so as often as there is progress.
    const options = { conditions: { ifMatch: version }, maxRetryRequests: 0, abortSignal };
    const response = await this.blob(key).download(start, end < size ? end - start : undefined, options);
    return { body: response.readableStreamBody, length: response.contentLength };
  }

  put(write: Write, bytes: Buffer, signal: AbortSignal): Promise<void> {
    return committing(write, signal, (settings) => this.blob(write.key).upload(bytes, bytes.length, settings));
  }

  beginUpload(write: Write): Promise<PartUpload> {
    const blob = this.blob(write.key);
    // All uploads to a blob share one pool of blocks, whose ids must be equally long. These are as long as the SDK's.
    const uploadId = randomUUID();
    const blockIds: string[] = [];
    return Promise.resolve({
      async send(index, bytes, abortSignal) {
        const id = Buffer.from(uploadId + String(index).padStart(12, '0')).toString('base64');
        blockIds[index] = id;
        await blob.stageBlock(id, bytes, bytes.length, { abortSignal });
      },
      commit: (signal) => committing(write, signal, (settings) => blob.commitBlockList(blockIds, settings)),
      // No request drops uncommitted blocks alone. The service does, at the blob's next commit or after a week.
      discard: () => Promise.resolve(),
    });
  }

  async copy(source: StoredObject, key: string, abortSignal: AbortSignal): Promise<string> {
    const blob = this.blob(key);
    const sourceConditions = { ifMatch: source.version };
    const poller = await blob.beginCopyFromURL(this.blob(source.key).url, { sourceConditions, abortSignal });
    if (poller.isDone()) return requireProof(quoteEtag(poller.getResult()?.etag), `the copy to ${key}`);
    // The SDK's poller would wait for ever on an aborted copy, and take somebody else's copy for this one.
    const copyId = requireProof((poller.getOperationState() as { copyId?: string }).copyId, `the copy to ${key}`);
    for (;;) {
      const state = await blob.getProperties({ abortSignal });
      if (state.copyId !== copyId) throw new FsError('EIO', `${key} was replaced while it was being copied`);
      if (state.copyStatus === 'success') return requireProof(quoteEtag(state.etag), `the copy to ${key}`);
      if (state.copyStatus !== 'pending') {
        // A failed copy leaves an empty blob.
        await this.remove(key, state.etag, abortSignal).catch(ignore);
        throw new FsError('EIO', `The copy to ${key} ended as ${String(state.copyStatus)}`);
      }
      await pause(COPY_POLL_MS, abortSignal);
    }
  }

  async remove(key: string, version: string | undefined, abortSignal: AbortSignal): Promise<void> {
    const removal = this.blob(key).deleteIfExists({ conditions: { ifMatch: version }, abortSignal });
    await unlessMissing(removal, (error) => codeOf(error) === 'ConditionNotMet');
  }

  async requireRemovable(prefix: string, abortSignal: AbortSignal): Promise<void> {
    const isOneFile = !prefix.endsWith('/');
    for await (const blob of this.container.listBlobsFlat({ prefix, includeSnapshots: true, abortSignal })) {
      // The names that only begin like a file's come after it, and may be many.
      if (isOneFile && blob.name !== prefix) return;
      if (blob.snapshot) throw new FsError('EPERM', `${blob.name} has snapshots`);
      if (blob.properties.leaseStatus === 'locked') throw new FsError('EPERM', `${blob.name} is leased`);
    }
  }

  private blob(key: string): BlockBlobClient {
    return this.container.getBlockBlobClient(key);
  }
}

function toObject({ name, properties }: { name: string; properties: Properties }): StoredObject {
  const { contentLength = 0, lastModified, etag } = properties;
  return { key: name, size: contentLength, modified: lastModified, version: quoteEtag(etag) };
}

async function committing(
  write: Write,
  abortSignal: AbortSignal,
  request: (settings: BlockBlobUploadOptions) => Promise<{ etag?: string }>,
): Promise<void> {
  const conditions = write.exclusive ? { ifNoneMatch: '*' } : {};
  const { etag } = await request({ conditions, metadata: metadataOf(write), abortSignal }).catch((cause: unknown) => {
    const isTaken = write.exclusive && ['BlobAlreadyExists', 'ConditionNotMet'].includes(codeOf(cause) ?? '');
    throw isTaken ? taken(write.key, cause) : cause;
  });
  requireProof(etag, `the write of ${write.key}`);
}

function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return statuses.includes((error as { statusCode?: number } | undefined)?.statusCode ?? 0);
}

/** The reply to HEAD has no body, so its code is only among the details. */
function codeOf(error: unknown): string | undefined {
  return errorCode(error) ?? (error as { details?: { errorCode?: string } } | undefined)?.details?.errorCode;
}
