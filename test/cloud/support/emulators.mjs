// Mocha's global fixtures: s3rver and Azurite, on loopback ports of their own choosing.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { Program } from './processes.mjs';

const { resolve } = createRequire(import.meta.url);
const programs = [];

export const ports = {};
export const S3_CREDENTIALS = { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' };
export const AZURE_ACCOUNT = { name: 'ftpdtest', key: randomBytes(32).toString('base64') };

async function start(args, env) {
  const program = new Program(process.execPath, args, env);
  programs.push(program);
  return Number((await program.prints(/listen\w+ on \S*127\.0\.0\.1:(\d+)/))[1]);
}

export async function mochaGlobalSetup() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'emulators-'));
  const s3rver = [resolve('s3rver/bin/s3rver.js'), '-d', folder, '-a', '127.0.0.1', '-p', '0', '--silent'];
  const azurite = [resolve('azurite/dist/src/blob/main.js'), '--blobHost', '127.0.0.1', '--blobPort', '0', '--silent'];
  [ports.s3, ports.azure] = await Promise.all([
    // s3rver makes its continuation tokens with DES.
    start(['--openssl-legacy-provider', ...s3rver, '--no-vhost-buckets']),
    start([...azurite, '--inMemoryPersistence', '--skipApiVersionCheck'], {
      AZURITE_ACCOUNTS: `${AZURE_ACCOUNT.name}:${AZURE_ACCOUNT.key}`,
    }),
  ]);
}

export async function mochaGlobalTeardown() {
  await Promise.all(programs.map((program) => program.stop()));
}
