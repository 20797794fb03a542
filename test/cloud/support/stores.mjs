import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { serve } from '../../support/servers.mjs';
import { openAzure } from './azure.mjs';
import { errorReply } from './gateway.mjs';
import { gcsError, openGcs } from './gcs.mjs';
import { openS3 } from './s3.mjs';

/** Every SDK retries as often as it does by default. `quickRetries` only shortens the pauses of Azure's and Google's. */
export const CLOUDS = { S3: openS3, Azure: openAzure, GCS: openGcs };
export const DENIED = {
  S3: errorReply(403, 'AccessDenied'),
  Azure: errorReply(403, 'AuthorizationPermissionMismatch'),
  GCS: gcsError(403, 'forbidden'),
};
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
