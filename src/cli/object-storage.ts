import { posix } from 'node:path';
import { promisify } from 'node:util';
import type { S3Client } from '@aws-sdk/client-s3';
import type { FtpFileSystem } from '../index';
import { plainReason, UsageError } from './usage-error';

type Opener = (prefix: string) => FtpFileSystem;

const OPENERS = { s3: openS3, azure: openAzure, gs: openGcs };
const NO_CONDITIONAL_WRITES = /\?conditionalWrites=false$/;

/** A storage URL without the one option that it can end in. Any other `?` is part of the prefix. */
export const withoutOption = (url: string): string => url.replace(NO_CONDITIONAL_WRITES, '');

export const STORAGE_URLS = 's3://bucket/prefix, azure://container/prefix or gs://bucket/prefix';

export interface StorageUrl {
  scheme: keyof typeof OPENERS;
  /** Of the bucket or container. */
  name: string;
  /** Starts with a slash. */
  prefix: string;
  conditionalWrites: boolean;
}

export function parseStorageUrl(url: string): StorageUrl | undefined {
  const [, scheme, name, prefix = ''] = /^(s3|azure|gs):\/\/([^/]+)(.*)$/.exec(withoutOption(url)) ?? [];
  if (!name) return undefined;
  const conditionalWrites = !NO_CONDITIONAL_WRITES.test(url);
  return { scheme: scheme as StorageUrl['scheme'], name, prefix: posix.resolve('/', prefix), conditionalWrites };
}

export function formatStorageUrl({ scheme, name, prefix }: StorageUrl): string {
  return `${scheme}://${name}${prefix === '/' ? '' : prefix}`;
}

/** Keeps one client for each bucket, however many users have a folder in it. */
export class Buckets {
  private readonly openers = new Map<string, Promise<Opener>>();

  /** Rejects unless the store answers. The first folder of a bucket is the one that is tried. */
  async open(url: StorageUrl): Promise<FtpFileSystem> {
    const bucket = JSON.stringify({ ...url, prefix: '/' });
    const opener = this.openers.get(bucket) ?? connect(url);
    this.openers.set(bucket, opener);
    try {
      return (await opener)(url.prefix);
    } catch (error) {
      this.openers.delete(bucket);
      throw error;
    }
  }
}

async function connect(url: StorageUrl): Promise<Opener> {
  if (!url.conditionalWrites && url.scheme !== 's3')
    throw new UsageError('?conditionalWrites=false is only for s3:// storage.');
  const open = await OPENERS[url.scheme](url.name, url.conditionalWrites);
  // One name, since listing the root could take long. A store that is there says that the name is not.
  const fs = open(url.prefix);
  await promisify(fs.stat.bind(fs))('/.ftpd-probe').catch((error: unknown) => {
    if ((error as { code?: string }).code === 'ENOENT') return;
    throw new UsageError(`Cannot use ${formatStorageUrl(url)}: ${plainReason(error).replace(/^E[A-Z]+: |\.$/g, '')}.`);
  });
  return open;
}

/** Found once, since the search changes the environment for a moment, and two must not overlap. */
let otherRegion: Promise<string> | undefined;

async function openS3(bucket: string, conditionalWrites: boolean): Promise<Opener> {
  const { createS3FileSystem } = await import('../adapters/s3.js');
  const { S3Client } = require('@aws-sdk/client-s3') as typeof import('@aws-sdk/client-s3');
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const isOtherStore = Boolean(AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL);
  const client = new S3Client({
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 120_000 },
    ...(isOtherStore && { forcePathStyle: true, region: await (otherRegion ??= regionOfOtherStore(new S3Client({}))) }),
  });
  return (prefix) => createS3FileSystem({ client, bucket, prefix, conditionalWrites });
}

/** AWS_REGION, then the profile's region, then the one that most stores take. */
async function regionOfOtherStore({ config }: S3Client): Promise<string> {
  const { env } = process;
  const before = env.AWS_EC2_METADATA_DISABLED;
  // The SDK would go on to ask EC2 where this machine is, which takes time and says nothing about the store.
  env.AWS_EC2_METADATA_DISABLED = 'true';
  const region = await config.region().catch(() => 'us-east-1');
  if (before === undefined) delete env.AWS_EC2_METADATA_DISABLED;
  else env.AWS_EC2_METADATA_DISABLED = before;
  return region;
}

async function openAzure(container: string): Promise<Opener> {
  const { createAzureFileSystem } = await import('../adapters/azure.js');
  const { BlobServiceClient } = require('@azure/storage-blob') as typeof import('@azure/storage-blob');
  const connectionString = process.env.AZURE_STORAGE_CONNECTION_STRING;
  if (!connectionString) throw new UsageError('azure:// storage needs AZURE_STORAGE_CONNECTION_STRING.');
  const client = BlobServiceClient.fromConnectionString(connectionString);
  return (prefix) => createAzureFileSystem({ client, container, prefix });
}

async function openGcs(bucket: string): Promise<Opener> {
  const { createGcsFileSystem } = await import('../adapters/gcs.js');
  const { Storage } = await import('@google-cloud/storage');
  const client = new Storage();
  return (prefix) => createGcsFileSystem({ client, bucket, prefix });
}
