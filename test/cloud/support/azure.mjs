import { randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { BlobServiceClient, newPipeline, StorageSharedKeyCredential } from '@azure/storage-blob';
import { createAzureFileSystem } from '../../../dist/adapters/azure.js';
import { AZURE_ACCOUNT, ports } from './emulators.mjs';
import { errorReply, forward, Gateway } from './gateway.mjs';

function classify({ method, query, headers }) {
  const kind = { list: 'list', block: 'part', blocklist: 'commit' }[query.get('comp')];
  return kind ?? ('x-ms-copy-source' in headers ? 'copy' : method.toLowerCase());
}

function clientFor(origin, retryOptions, beforeSigning = () => {}) {
  const { name, key } = AZURE_ACCOUNT;
  const credential = new StorageSharedKeyCredential(name, key);
  const pipeline = newPipeline(credential, { retryOptions });
  pipeline.factories.push({
    create: (next) => ({
      sendRequest(request) {
        beforeSigning(request);
        return next.sendRequest(request);
      },
    }),
  });
  return new BlobServiceClient(`${origin}/${name}`, pipeline);
}

/** A new container. The adapter reaches it through `gateway`; `put`, `get` and `keys` go round both. */
export async function openAzure({ exists = true, quickRetries = false } = {}) {
  const container = randomUUID();
  const gateway = await Gateway.start(classify, (request) => forward(ports.azure, request));
  const directClient = clientFor(`http://127.0.0.1:${ports.azure}`);
  const direct = directClient.getContainerClient(container);
  let pageSize;
  const client = clientFor(gateway.url, quickRetries ? { retryDelayInMs: 1 } : undefined, (request) => {
    if (pageSize && /comp=list/.test(request.url) && !/maxresults/.test(request.url)) {
      request.url += `&maxresults=${pageSize}`;
    }
  });
  if (exists) await direct.create();
  return {
    container,
    client,
    direct,
    directClient,
    gateway,
    errorReply,
    limitPagesTo: (size) => (pageSize = size),
    createFs: (options) => createAzureFileSystem({ client, container, partSize: 5 * 2 ** 20, ...options }),
    put: (key, body) => direct.getBlockBlobClient(key).upload(body, Buffer.byteLength(body)),
    get: async (key) => buffer((await direct.getBlobClient(key).download()).readableStreamBody),
    async keys() {
      const keys = [];
      for await (const { name } of direct.listBlobsFlat()) keys.push(name);
      return keys.sort();
    },
  };
}
