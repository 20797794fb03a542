import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { serve } from '../../support/servers.mjs';
import { openAzure } from './azure.mjs';
import { openS3 } from './s3.mjs';

export const CLOUDS = { S3: openS3, Azure: openAzure };
/** The part size that `createFs` asks for. */
export const PART = 5 * 2 ** 20;

/** Large buffers are compared by digest, so that a failure stays readable. */
export const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

export const call = (fs, method, ...args) => promisify(fs[method])(...args);

/** The errno code of a rejection, or `ok`. */
export const outcome = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code,
  );

export async function logIn(fs, account) {
  return (await serve({ account: { fs, ...account } })).login();
}

/** Resolves to the reply to RNTO. */
export async function rename(client, from, to) {
  await client.must(`RNFR ${from}`, 350);
  return client.code(`RNTO ${to}`);
}
