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

/** Ceph ignores the conditions on a commit, a delete and a copy's source. AWS documents them, and this stands in. */
async function breaksCondition(direct, { kind, path, headers }) {
  const etagAt = (location) => {
    const [Bucket, ...segments] = location.replace(/^\//, '').split('/').map(decodeURIComponent);
    return direct.send(new sdk.HeadObjectCommand({ Bucket, Key: segments.join('/') })).then(
      ({ ETag }) => ETag,
      () => undefined,
    );
  };
  if (kind === 'commit' && headers['if-none-match']) return (await etagAt(path)) !== undefined;
  if (kind === 'delete' && headers['if-match']) return (await etagAt(path)) !== headers['if-match'];
  return kind === 'copy' && (await etagAt(headers['x-amz-copy-source'])) !== headers['x-amz-copy-source-if-match'];
}

function clientFor(endpoint, options) {
  const settings = { endpoint, forcePathStyle: true, region: 'us-east-1', credentials: { ...S3_CREDENTIALS } };
  const client = new sdk.S3Client({ ...settings, ...options });
  afterTest(() => client.destroy());
  return client;
}

/** A new bucket. The adapter reaches it through `gateway`; `put`, `get` and `keys` go round both. */
export async function openS3({ exists = true, allConditions = false, requestHandler, name } = {}) {
  const Bucket = name ?? randomUUID();
  const direct = clientFor(`http://127.0.0.1:${ports.s3}`, { requestHandler });
  const gateway = await Gateway.start(classify, async (request) =>
    allConditions && (await breaksCondition(direct, request))
      ? errorReply(412, 'PreconditionFailed')
      : forward(ports.s3, request),
  );
  const client = clientFor(gateway.url, { requestHandler });
  if (exists) await direct.send(new sdk.CreateBucketCommand({ Bucket }));
  return {
    bucket: Bucket,
    client,
    directClient: direct,
    gateway,
    errorReply,
    openUploads: async () => (await direct.send(new sdk.ListMultipartUploadsCommand({ Bucket }))).Uploads?.length ?? 0,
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
