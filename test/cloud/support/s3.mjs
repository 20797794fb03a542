import { randomUUID } from 'node:crypto';
import * as sdk from '@aws-sdk/client-s3';
import { createS3FileSystem } from '../../../dist/adapters/s3.js';
import { afterTest } from '../../support/clean-up.mjs';
import { ports, S3_CREDENTIALS } from './emulators.mjs';
import { errorReply, forward, Gateway } from './gateway.mjs';

function classify({ method, query, headers }) {
  const isCopy = 'x-amz-copy-source' in headers;
  if (query.has('list-type')) return 'list';
  if (query.has('uploads')) return 'begin';
  if (query.has('uploadId')) return { PUT: isCopy ? 'copy-part' : 'part', POST: 'commit', DELETE: 'abort' }[method];
  return isCopy ? 'copy' : method.toLowerCase();
}

/** s3rver ignores conditions, cannot abort an upload, and decodes only part of a copy's source. This stands in. */
function completeS3rver(openUploads) {
  const pass = (request) => forward(ports.s3, request);
  const etagAt = async (url) => (await pass({ method: 'HEAD', url, headers: {} })).headers.etag;

  async function breaksCondition({ path, headers }) {
    const { 'x-amz-copy-source': source, 'x-amz-copy-source-if-match': sourceEtag } = headers;
    if (headers['if-none-match'] === '*' && (await etagAt(path))) return true;
    if (headers['if-match'] && headers['if-match'] !== (await etagAt(path))) return true;
    return sourceEtag !== undefined && sourceEtag !== (await etagAt(`/${source}`));
  }

  async function answer(request) {
    const { kind, query, headers } = request;
    if (await breaksCondition(request)) return errorReply(412, 'PreconditionFailed');
    if (kind === 'abort') {
      return openUploads.delete(query.get('uploadId')) ? { status: 204 } : errorReply(404, 'NoSuchUpload');
    }
    if (kind === 'copy') {
      const source = encodeURI(decodeURIComponent(headers['x-amz-copy-source']));
      return pass({ ...request, headers: { ...headers, 'x-amz-copy-source': source } });
    }
    const reply = await pass(request);
    if (kind === 'begin' && reply.status === 200) openUploads.add(/<UploadId>(.+?)</.exec(reply.body)[1]);
    if (kind === 'commit' && reply.status === 200) openUploads.delete(query.get('uploadId'));
    return reply;
  }

  // One at a time, which makes the conditions atomic and keeps s3rver from tripping over its own folders.
  let queue = Promise.resolve();
  return (request) => {
    const reply = queue.then(() => answer(request));
    queue = reply.catch(() => {});
    return reply;
  };
}

function clientFor(endpoint) {
  const settings = { endpoint, forcePathStyle: true, region: 'us-east-1', maxAttempts: 1 };
  const client = new sdk.S3Client({ ...settings, credentials: { ...S3_CREDENTIALS } });
  afterTest(() => client.destroy());
  return client;
}

/** A new bucket. The adapter reaches it through `gateway`; `put`, `get` and `keys` go round both. */
export async function openS3({ exists = true } = {}) {
  const Bucket = randomUUID();
  const openUploads = new Set();
  const gateway = await Gateway.start(classify, completeS3rver(openUploads));
  const direct = clientFor(`http://127.0.0.1:${ports.s3}`);
  const client = clientFor(gateway.url);
  if (exists) await direct.send(new sdk.CreateBucketCommand({ Bucket }));
  return {
    bucket: Bucket,
    client,
    gateway,
    openUploads,
    createFs: (options) => createS3FileSystem({ client, bucket: Bucket, partSize: 5 * 2 ** 20, ...options }),
    put: (Key, body) => direct.send(new sdk.PutObjectCommand({ Bucket, Key, Body: Buffer.from(body) })),
    async get(Key) {
      const { Body } = await direct.send(new sdk.GetObjectCommand({ Bucket, Key }));
      return Buffer.from(await Body.transformToByteArray());
    },
    async keys() {
      const keys = [];
      for await (const { Contents = [] } of sdk.paginateListObjectsV2({ client: direct }, { Bucket })) {
        keys.push(...Contents.map(({ Key }) => Key));
      }
      return keys.sort();
    },
  };
}
