/// <reference types="node" preserve="true" />
import type { Storage } from '@google-cloud/storage';
import { createObjectFileSystem, type ObjectFileSystem } from './object-store/file-system';
import { hasCredentials } from '../storage/object/gcs-credentials';
import { GcsStore } from '../storage/object/gcs-store';
import { CHUNK_UNIT } from '../storage/object/gcs-upload';
import { checkOptionNames, checkStoreName, checkTuning, hasMethod } from '../storage/object/options';
import type { ObjectFileSystemOptions } from '../storage/object/options';
import { requirePeer } from '../support/peer';

// Only the caller's client is used, but a missing package should be named here as it is by the other entry points.
requirePeer('@google-cloud/storage', 'ftpd/gcs', () => require.resolve('@google-cloud/storage'));

export interface GcsFileSystemOptions extends ObjectFileSystemOptions {
  /** A `Storage`. It is typed by a method, because the SDK's CommonJS and ES module classes do not fit each other. */
  client: { bucket(name: string): unknown };
  bucket: string;
}

/** A file system in a Google Cloud Storage bucket. Making one sends no request, so each login can have its own. */
export function createGcsFileSystem(options: GcsFileSystemOptions): ObjectFileSystem {
  checkOptionNames(options, ['client', 'bucket']);
  const { client, bucket, prefix } = options;
  if (!hasMethod(client, 'bucket') || !hasCredentials(client) || !('retryOptions' in client)) {
    throw new TypeError("The option 'client' must be a Storage of @google-cloud/storage 7, 8 or 9");
  }
  const tuning = checkTuning(options);
  if (tuning.partSize % CHUNK_UNIT !== 0) throw new TypeError("The option 'partSize' must be a multiple of 256 KiB");
  const store = new GcsStore(client as Storage, checkStoreName('bucket', bucket));
  return createObjectFileSystem(store, client, prefix, tuning);
}
