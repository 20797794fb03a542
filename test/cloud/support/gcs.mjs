import { createHash, randomUUID } from 'node:crypto';
import { Storage } from '@google-cloud/storage';
// Version 7 whichever is under test, since version 9 looks for credentials even for an emulator.
import { Storage as DirectStorage } from '../../../node_modules/@google-cloud/storage/build/esm/src/index.js';
import { createGcsFileSystem } from '../../../dist/adapters/gcs.js';
import { ports } from './emulators.mjs';
import { forward, Gateway } from './gateway.mjs';

const CHUNK_UNIT = 256 * 1024;

function classify({ method, path, query, headers }) {
  if (query.has('upload_id')) {
    if (method === 'DELETE') return 'abort';
    return headers['content-range'].endsWith('/*') ? 'part' : 'commit';
  }
  if (query.has('uploadType')) return query.get('uploadType') === 'resumable' ? 'begin' : 'put';
  if (path.includes('/rewriteTo/')) return 'copy';
  if (method === 'DELETE') return 'delete';
  if (path.endsWith('/o')) return 'list';
  return query.get('alt') === 'media' ? 'get' : 'head';
}

export function gcsError(code, reason) {
  const body = Buffer.from(JSON.stringify({ error: { code, message: reason, errors: [{ reason }] } }));
  return { status: code, headers: { 'content-type': 'application/json' }, body };
}

/** Some of the emulator's routes lack the service's prefix. */
const pass = (request) => forward(ports.gcs, { ...request, url: request.url.replace(/^\/storage\/v1/, '') });

/** The emulator ignores conditions, takes a first chunk for the whole object, and cannot cancel. This stands in. */
function completeEmulator(bucket, sessions) {
  const finished = new Map();

  async function breaks(condition, encodedName) {
    if (condition === null) return false;
    const { status, body } = await pass({ method: 'GET', url: `/b/${bucket}/o/${encodedName}`, headers: {} });
    return condition !== (status === 200 ? JSON.parse(body).generation : '0');
  }

  async function takeChunk(request, id) {
    const session = sessions.get(id);
    if (!session) return finished.get(id) ?? gcsError(404, 'notFound');
    const { kind, headers, body } = request;
    const [, first, last, total] = /^bytes (?:(\d+)-(\d+)|\*)\/(\d+|\*)$/.exec(headers['content-range']);
    const start = Number(first ?? session.bytes.length);
    const isSound = start <= session.bytes.length && body.length === (first ? last - first + 1 : 0);
    if (!isSound || (kind === 'part' && body.length % CHUNK_UNIT !== 0)) return gcsError(400, 'invalid');
    session.bytes = Buffer.concat([session.bytes, body.subarray(session.bytes.length - start)]);
    const { bytes } = session;
    if (kind === 'part') return { status: 308, headers: { range: `bytes=0-${bytes.length - 1}` } };

    const hash = `md5=${createHash('md5').update(bytes).digest('base64')}`;
    if (Number(total) !== bytes.length || headers['x-goog-hash'] !== hash) return gcsError(400, 'invalid');
    if (await breaks(session.condition, session.name)) return gcsError(412, 'conditionNotMet');
    const whole = { host: headers.host, 'content-type': 'application/octet-stream' };
    finished.set(id, await pass({ ...request, headers: whole, body: bytes }));
    sessions.delete(id);
    return finished.get(id);
  }

  async function answer(request) {
    const { kind, path, query } = request;
    if (kind === 'abort') return { status: sessions.delete(query.get('upload_id')) ? 499 : 404 };
    if (query.has('upload_id')) return takeChunk(request, query.get('upload_id'));
    const name = query.has('name') ? encodeURIComponent(query.get('name')) : /\/o\/([^/]+)/.exec(path)?.[1];
    const condition = query.get('ifGenerationMatch') ?? query.get('ifSourceGenerationMatch');
    if (await breaks(condition, name)) return gcsError(412, 'conditionNotMet');
    const reply = await pass(request);
    if (kind === 'begin') {
      const id = new URL(reply.headers.location).searchParams.get('upload_id');
      sessions.set(id, { name, condition, bytes: Buffer.alloc(0) });
    }
    return reply;
  }

  // One at a time, which makes the conditions atomic.
  let queue = Promise.resolve();
  return (request) => {
    const reply = queue.then(() => answer(request));
    queue = reply.catch(() => {});
    return reply;
  };
}

/** A new bucket. The adapter reaches it through `gateway`; `put`, `get` and `keys` go round both. */
export async function openGcs({ exists = true, quickRetries = false, ...clientOptions } = {}) {
  const bucket = randomUUID();
  const sessions = new Map();
  // The emulator makes any bucket that is named.
  const gateway = await Gateway.start(
    classify,
    exists ? completeEmulator(bucket, sessions) : () => gcsError(404, 'notFound'),
  );
  const directClient = new DirectStorage({ apiEndpoint: `http://127.0.0.1:${ports.gcs}` });
  const direct = directClient.bucket(bucket);
  const retryOptions = quickRetries ? { maxRetryDelay: 0.001 } : {};
  const client = new Storage({ apiEndpoint: gateway.url, retryOptions, ...clientOptions });
  return {
    bucket,
    client,
    direct,
    directClient,
    gateway,
    errorReply: gcsError,
    openUploads: async () => sessions.size,
    createFs: (options) => createGcsFileSystem({ client, bucket, partSize: 5 * 2 ** 20, ...options }),
    put: (key, body) => direct.file(key).save(body, { resumable: false }),
    get: async (key) => (await direct.file(key).download({ validation: false }))[0],
    keys: async () => (await direct.getFiles())[0].map(({ name }) => name).sort(),
  };
}
