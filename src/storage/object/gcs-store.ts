import { createHash } from 'node:crypto';
import type { Storage } from '@google-cloud/storage';
import { unlessMissing } from '../../support/errors';
import { randomToken } from '../../support/random';
import { FsError, requireProof } from './errors';
import { GcsApi, GcsError, hasStatus, type GcsRequest } from './gcs-api';
import { finish, GcsUpload, unlessTaken, type GcsObject } from './gcs-upload';
import { metadataOf, rangeHeader, WRITE_ID } from './store';
import type { Download, ListOptions, ObjectStore, Page, PartUpload, Range, StoredObject, Write } from './store';

const RESERVED = /^\.well-known\/acme-challenge(\/|$)/;
/** These also come with 403, but are no verdict on the request. */
const PASSING_TROUBLE = /limit|quota|billing|disabled|accountProblem/i;
const JSON_TYPE = 'application/json; charset=UTF-8';
const BYTES_TYPE = 'application/octet-stream';
const LISTED_FIELDS = 'kind,nextPageToken,prefixes,items(name,size,updated,generation)';

interface Listing {
  kind: string;
  items: GcsObject[];
  prefixes: string[];
  nextPageToken: string;
}

interface Rewrite {
  rewriteToken: string;
  resource: GcsObject;
}

export class GcsStore implements ObjectStore {
  readonly scheme = 'gs';
  readonly traits = { mostKeyBytes: 1023, mostPartsAtOnce: 1 };
  private readonly api: GcsApi;
  private readonly objectsUrl: string;
  private readonly uploadUrl: string;

  constructor(
    client: Storage,
    readonly name: string,
  ) {
    this.api = new GcsApi(client);
    this.objectsUrl = `${client.baseUrl.replace(/\/+$/, '')}/b/${name}/o`;
    this.uploadUrl = `${client.apiEndpoint}/upload/storage/v1/b/${name}/o`;
  }

  checkKey(key: string): void {
    if (RESERVED.test(key)) throw new FsError('EINVAL', `Cloud Storage reserves the name ${JSON.stringify(key)}`);
  }

  /** A 404 can as well mean the bucket, an upload's session or a replaced version, so it is no ENOENT. */
  errnoOf(error: Error): string | undefined {
    if (!(error instanceof GcsError)) return undefined;
    if (error.code === 403 && !PASSING_TROUBLE.test(error.reason)) return 'EACCES';
    return error.code === 413 ? 'EFBIG' : undefined;
  }

  async head(key: string, signal: AbortSignal): Promise<StoredObject | undefined> {
    const request = this.api.call<GcsObject>({ method: 'GET', url: this.urlOf(key) }, signal);
    const answer = await unlessMissing(request, (error) => hasStatus(error, 404));
    if (answer) requireProof(answer.json.generation, `that ${key} exists`);
    return answer && toObject(answer.json);
  }

  async list(prefix: string, { shallow, pageSize, token }: ListOptions, signal: AbortSignal): Promise<Page> {
    const delimiter = shallow ? '/' : undefined;
    const query = { prefix, delimiter, maxResults: pageSize, pageToken: token, fields: LISTED_FIELDS };
    const { json } = await this.api.call<Listing>({ method: 'GET', url: this.objectsUrl, query }, signal);
    requireProof(json.kind, 'a listing');
    return { objects: (json.items ?? []).map(toObject), folders: json.prefixes ?? [], next: json.nextPageToken };
  }

  async read(object: StoredObject, range: Range, signal: AbortSignal): Promise<Download> {
    const query = { alt: 'media', generation: object.version };
    // Otherwise the store would unpack an object that has the encoding gzip, and ignore the range.
    const headers = { 'Accept-Encoding': 'gzip', Range: rangeHeader(object, range) };
    const body = await this.api.stream({ method: 'GET', url: this.urlOf(object.key), query, headers }, signal);
    const { 'content-length': length, 'x-goog-generation': generation = object.version } = body.headers;
    if (generation === object.version) return { body, length: length === undefined ? undefined : Number(length) };
    body.destroy();
    throw new FsError('EIO', `${object.key} has been replaced`);
  }

  put(write: Write, bytes: Buffer, signal: AbortSignal): Promise<void> {
    const boundary = randomToken(32);
    const resource = { ...resourceOf(write), md5Hash: createHash('md5').update(bytes).digest('base64') };
    const opening = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
    const before = `${opening(JSON_TYPE)}${JSON.stringify(resource)}\r\n${opening(BYTES_TYPE)}`;
    const body = [Buffer.from(before), bytes, Buffer.from(`\r\n--${boundary}--`)];
    const isMarker = write.key.endsWith('/');
    const type = `multipart/related; boundary=${boundary}`;
    const request = this.uploadRequest(isMarker ? { ...write, exclusive: true } : write, 'multipart', type, body);
    return isMarker ? this.mark(write, request, signal) : finish(write, this.api.call(request, signal), bytes.length);
  }

  async beginUpload(write: Write, signal: AbortSignal): Promise<PartUpload> {
    const request = this.uploadRequest(write, 'resumable', JSON_TYPE, [Buffer.from(JSON.stringify(resourceOf(write)))]);
    const { headers } = await unlessTaken(write, this.api.call(request, signal));
    const url = requireProof(headers.location, `the start of ${write.key}`);
    return new GcsUpload(this.api, url, write, this.remove.bind(this, write.key));
  }

  async copy(source: StoredObject, key: string, signal: AbortSignal): Promise<string> {
    const url = `${this.urlOf(source.key)}/rewriteTo/b/${this.name}/o/${encodeURIComponent(key)}`;
    let answer: Partial<Rewrite> = {};
    // A large object takes several requests.
    do {
      const query = { ifSourceGenerationMatch: source.version, rewriteToken: answer.rewriteToken };
      answer = (await this.api.call<Rewrite>({ method: 'POST', url, query }, signal)).json;
    } while (answer.rewriteToken);
    return requireProof(answer.resource?.generation, `the copy to ${key}`);
  }

  async remove(key: string, version: string | undefined, signal: AbortSignal): Promise<void> {
    const request: GcsRequest = { method: 'DELETE', url: this.urlOf(key), query: { ifGenerationMatch: version } };
    await unlessMissing(this.api.call(request, signal), (error) => hasStatus(error, 404, 412));
  }

  /** One name takes about one write a second, and many clients may make one folder at once. Any marker will do. */
  private mark(write: Write, request: GcsRequest, signal: AbortSignal): Promise<void> {
    return this.api.retrying(signal, () =>
      finish(write, this.api.callOnce(request, signal), 0).catch(async (error: unknown) => {
        const exists = hasStatus(error, 412) || (hasStatus(error, 429) && (await this.head(write.key, signal)));
        if (!exists) throw error;
      }),
    );
  }

  private urlOf(key: string): string {
    return `${this.objectsUrl}/${encodeURIComponent(key)}`;
  }

  private uploadRequest({ key, exclusive }: Write, uploadType: string, type: string, body: Buffer[]): GcsRequest {
    const query = { uploadType, name: key, ifGenerationMatch: exclusive ? 0 : undefined };
    return { method: 'POST', url: this.uploadUrl, query, headers: { 'Content-Type': type }, body };
  }
}

function toObject({ name = '', size, updated, generation, metadata }: Partial<GcsObject>): StoredObject {
  const modified = updated === undefined ? undefined : new Date(updated);
  return { key: name, size: Number(size ?? 0), modified, version: generation, writeId: metadata?.[WRITE_ID] };
}

function resourceOf(write: Write): object {
  return { name: write.key, contentType: BYTES_TYPE, metadata: metadataOf(write) };
}
