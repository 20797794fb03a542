import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BlobHierarchyListSegment, BlobItem, BlobRequestConditions } from '@azure/storage-blob';
import type { BlockBlobClient, ContainerClient } from '@azure/storage-blob';
import { errorCode, ignore } from '../../support/errors';
import { FsError } from './errors';
import { quoteEtag } from './store';
import type { CommitOptions, ListOptions, ObjectStore, Page, PartUpload, StoredObject } from './store';

/** Each is one less than the limit, to leave room for a folder's slash. */
const MOST_KEY_CHARACTERS = 1023;
const MOST_SEGMENTS = 253;
/** The service turns a backslash into a slash, drops the dots that end a segment, and refuses the rest. */
const ALTERED = /\\|\.(\/|$)|[\x80-\x9f\p{Noncharacter_Code_Point}]/u;
const COPY_POLL_MS = 500;

const ERRNO_BY_CODE = new Map<string | undefined, string>([
  ['BlobNotFound', 'ENOENT'],
  ['AuthorizationPermissionMismatch', 'EACCES'],
  ['InsufficientAccountPermissions', 'EACCES'],
  ['BlobImmutableDueToPolicy', 'EPERM'],
  ['BlobImmutableDueToLegalHold', 'EPERM'],
  ['InvalidUri', 'EINVAL'],
  ['BlockCountExceedsLimit', 'EFBIG'],
]);

type Properties = Partial<Pick<BlobItem['properties'], 'contentLength' | 'lastModified' | 'etag'>>;

export class AzureStore implements ObjectStore {
  readonly mostParts = 50_000;
  readonly hasConditionalWrites = true;

  constructor(private readonly container: ContainerClient) {}

  checkKey(key: string): void {
    if (ALTERED.test(key)) throw new FsError('EINVAL', `Azure would not keep the name ${JSON.stringify(key)}`);
    if (key.length <= MOST_KEY_CHARACTERS && key.split('/').length <= MOST_SEGMENTS) return;
    throw new FsError('ENAMETOOLONG', `A key can have ${MOST_KEY_CHARACTERS} characters in ${MOST_SEGMENTS} segments`);
  }

  errnoOf(error: Error): string | undefined {
    return ERRNO_BY_CODE.get(codeOf(error));
  }

  async head(key: string): Promise<StoredObject | undefined> {
    try {
      return toObject({ name: key, properties: await this.blob(key).getProperties() });
    } catch (error) {
      if ((error as { statusCode?: number }).statusCode === 404) return undefined;
      throw error;
    }
  }

  async *list(prefix: string, { shallow, pageSize }: ListOptions): AsyncGenerator<Page> {
    const filter = prefix ? { prefix } : {};
    const blobs = shallow ? this.container.listBlobsByHierarchy('/', filter) : this.container.listBlobsFlat(filter);
    for await (const page of blobs.byPage({ maxPageSize: pageSize })) {
      const { blobItems, blobPrefixes = [] }: BlobHierarchyListSegment = page.segment;
      yield { objects: blobItems.map(toObject), folders: blobPrefixes.map(({ name }) => name) };
    }
  }

  async read({ key, etag }: StoredObject, start: number, abortSignal: AbortSignal): ReturnType<ObjectStore['read']> {
    const response = await this.blob(key).download(start, undefined, { conditions: { ifMatch: etag }, abortSignal });
    const body = response.readableStreamBody;
    return { body: body instanceof Readable ? body : undefined, length: response.contentLength };
  }

  put(key: string, bytes: Buffer, options: CommitOptions): Promise<void> {
    return committing(key, options, (settings) => this.blob(key).upload(bytes, bytes.length, settings));
  }

  beginUpload(key: string): Promise<PartUpload> {
    const blob = this.blob(key);
    // All uploads to a blob share one pool of blocks, whose ids must be equally long. These are as long as the SDK's.
    const uploadId = randomUUID();
    const blockIds: string[] = [];
    return Promise.resolve({
      async send(index, bytes, abortSignal) {
        const id = Buffer.from(uploadId + String(index).padStart(12, '0')).toString('base64');
        blockIds[index] = id;
        await blob.stageBlock(id, bytes, bytes.length, { abortSignal });
      },
      commit: (options) => committing(key, options, (settings) => blob.commitBlockList(blockIds, settings)),
      // No request drops uncommitted blocks alone. The service does, at the blob's next commit or after a week.
      discard: () => Promise.resolve(),
    });
  }

  async copy(source: StoredObject, key: string): Promise<void> {
    const blob = this.blob(key);
    const sourceConditions = { ifMatch: source.etag };
    const poller = await blob.beginCopyFromURL(this.blob(source.key).url, { sourceConditions });
    if (poller.isDone()) return;
    // The SDK's poller would wait for ever on an aborted copy, and take somebody else's copy for this one.
    const { copyId } = poller.getOperationState() as { copyId?: string };
    for (;;) {
      const state = await blob.getProperties();
      if (state.copyId !== copyId) throw new FsError('EIO', `${key} was replaced while it was being copied`);
      if (state.copyStatus === 'success') return;
      if (state.copyStatus !== 'pending') {
        // A failed copy leaves an empty blob.
        await this.remove(key, state.etag).catch(ignore);
        throw new FsError('EIO', `The copy to ${key} ended as ${String(state.copyStatus)}`);
      }
      await sleep(COPY_POLL_MS);
    }
  }

  async remove(key: string, etag?: string): Promise<void> {
    try {
      await this.blob(key).deleteIfExists({ conditions: { ifMatch: etag } });
    } catch (error) {
      if (codeOf(error) !== 'ConditionNotMet') throw error;
    }
  }

  private blob(key: string): BlockBlobClient {
    return this.container.getBlockBlobClient(key);
  }
}

function toObject({ name, properties }: { name: string; properties: Properties }): StoredObject {
  const { contentLength = 0, lastModified, etag } = properties;
  return { key: name, size: contentLength, modified: lastModified, etag: quoteEtag(etag) };
}

async function committing(
  key: string,
  { exclusive, signal }: CommitOptions,
  request: (settings: { conditions: BlobRequestConditions; abortSignal?: AbortSignal }) => Promise<unknown>,
): Promise<void> {
  try {
    await request({ conditions: exclusive ? { ifNoneMatch: '*' } : {}, abortSignal: signal });
  } catch (cause) {
    const isTaken = exclusive && ['BlobAlreadyExists', 'ConditionNotMet'].includes(codeOf(cause) ?? '');
    throw isTaken ? new FsError('EEXIST', `${key} exists`, { cause }) : cause;
  }
}

/** The reply to HEAD has no body, so its code is only among the details. */
function codeOf(error: unknown): string | undefined {
  return errorCode(error) ?? (error as { details?: { errorCode?: string } } | undefined)?.details?.errorCode;
}
