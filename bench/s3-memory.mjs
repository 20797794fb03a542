// How much memory one large upload to S3 adds to the server.
//   npm run build && node bench/s3-memory.mjs [MiB to upload]
// The server is a process of its own with the real SDK and default options. The store is a stand-in on loopback that
// hashes each part and drops it. The figure is the server's peak resident size, as the kernel records it, less its
// resident size once the client has logged in.
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'basic-ftp';

const MIB = 2 ** 20;
const LIMIT_MIB = 100;
/** Makes the store slower than the client, so that only back-pressure keeps the memory down. */
const PART_DELAY_MS = 50;
const TIME_LIMIT_MS = 10 * 60_000;

async function runServer(endpoint) {
  const { S3Client } = await import('@aws-sdk/client-s3');
  const { FtpServer } = await import('ftpd');
  const { createS3FileSystem } = await import('ftpd/s3');
  const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench' };
  const client = new S3Client({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true });
  const server = new FtpServer({ authenticate: () => ({ fs: createS3FileSystem({ client, bucket: 'bench' }) }) });
  process.on('message', () =>
    process.send({ now: process.memoryUsage.rss(), peak: process.resourceUsage().maxRSS * 1024 }),
  );
  process.on('disconnect', () => process.exit());
  process.send(await server.start({ port: 0, host: '127.0.0.1' }));
}

async function startStore() {
  const store = { parts: [], isCommitted: false };
  store.server = createServer(async (request, response) => {
    const query = new URL(request.url, 'http://store').searchParams;
    const hash = createHash('md5');
    let size = 0;
    for await (const chunk of request) {
      hash.update(chunk);
      size += chunk.length;
    }
    if (query.has('partNumber')) {
      const digest = hash.digest('hex');
      store.parts[query.get('partNumber') - 1] = { size, digest };
      await sleep(PART_DELAY_MS);
      response.setHeader('ETag', `"${digest}"`).end();
    } else if (query.has('uploads')) {
      response.end('<InitiateMultipartUploadResult><UploadId>bench</UploadId></InitiateMultipartUploadResult>');
    } else if (query.has('uploadId')) {
      store.isCommitted = request.method === 'POST';
      response.end('<CompleteMultipartUploadResult><ETag>bench</ETag></CompleteMultipartUploadResult>');
    } else {
      response.end('<ListBucketResult></ListBucketResult>');
    }
  });
  await once(store.server.listen(0, '127.0.0.1'), 'listening');
  return store;
}

/** Numbered blocks, so that no two parts are alike. */
function* blocks(filler, from, to) {
  for (let index = from; index < to; index++) {
    const block = Buffer.from(filler);
    block.writeUInt32BE(index);
    yield block;
  }
}

function checkStored({ parts, isCommitted }, filler, mebibytes) {
  let next = 0;
  for (const { size, digest } of parts) {
    const hash = createHash('md5');
    for (const block of blocks(filler, next, next + size / MIB)) hash.update(block);
    if (hash.digest('hex') !== digest) throw new Error('A part differs from what was sent');
    next += size / MIB;
  }
  if (!isCommitted || next !== mebibytes) throw new Error(`The store has ${next} MiB of ${mebibytes}`);
}

async function measure(mebibytes) {
  if (!Number.isInteger(mebibytes) || mebibytes < 16) throw new Error('The size is a whole number of MiB, from 16');
  const store = await startStore();
  const server = fork(new URL(import.meta.url), ['--serve', `http://127.0.0.1:${store.server.address().port}`], {
    env: { AWS_EC2_METADATA_DISABLED: 'true', AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true' },
    timeout: TIME_LIMIT_MS,
  });
  const receive = async () => (await once(server, 'message'))[0];
  const memory = () => {
    server.send('memory');
    return receive();
  };
  const client = new Client();
  try {
    await client.access({ host: '127.0.0.1', port: (await receive()).port, user: 'bench', password: 'bench' });
    const filler = randomBytes(MIB);
    const before = await memory();
    await client.uploadFrom(Readable.from(blocks(filler, 0, mebibytes), { objectMode: false }), 'large');
    const after = await memory();
    checkStored(store, filler, mebibytes);

    const [idle, peak] = [before.now / MIB, after.peak / MIB];
    console.log(`Node ${process.version}: ${mebibytes} MiB in ${store.parts.length} parts`);
    console.log(`Idle ${idle.toFixed(0)} MiB, peak ${peak.toFixed(0)} MiB, added ${(peak - idle).toFixed(0)} MiB`);
    if (peak - idle >= LIMIT_MIB) throw new Error(`That is not under ${LIMIT_MIB} MiB`);
  } finally {
    client.close();
    server.kill();
    store.server.close().closeAllConnections();
  }
}

const [first = '1024', second] = process.argv.slice(2);
await (first === '--serve' ? runServer(second) : measure(Number(first)));
