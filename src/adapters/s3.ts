/// <reference types="node" preserve="true" />
import type { S3Client } from '@aws-sdk/client-s3';
import { createObjectFileSystem, type ObjectFileSystem } from './object-store/file-system';
import { checkOptionNames, checkStoreName, checkTuning, hasMethod, MIB } from '../storage/object/options';
import type { ObjectFileSystemOptions } from '../storage/object/options';
import { S3Store } from '../storage/object/s3-store';
import { warnOfOldPeer } from '../support/peer-version';

const SMALLEST_PART = 5 * MIB;

warnOfOldPeer({
  name: '@aws-sdk/client-s3',
  needed: '3.700.0',
  manifest: () => require('@aws-sdk/client-s3/package.json') as unknown,
  risk: 'Older ones drop the conditions on writes, so an upload can replace a file that it must not.',
});

export interface S3FileSystemOptions extends ObjectFileSystemOptions {
  client: S3Client;
  bucket: string;
  /** Set to `false` for a store that refuses `If-None-Match` on writes or `If-Match` on deletes. */
  conditionalWrites?: boolean;
}

/** A file system in an S3 bucket. Making one sends no request, so each login can have its own. */
export function createS3FileSystem(options: S3FileSystemOptions): ObjectFileSystem {
  checkOptionNames(options, ['client', 'bucket', 'conditionalWrites']);
  const { client, bucket, prefix, conditionalWrites = true } = options;
  if (!hasMethod(client, 'send')) throw new TypeError("The option 'client' must be an S3Client of @aws-sdk/client-s3");
  if (typeof conditionalWrites !== 'boolean') throw new TypeError("The option 'conditionalWrites' must be a boolean");
  const store = new S3Store(client, checkStoreName('bucket', bucket), !conditionalWrites);
  return createObjectFileSystem(store, client, prefix, checkTuning(options, SMALLEST_PART));
}
