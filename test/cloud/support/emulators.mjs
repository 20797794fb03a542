// Mocha's global fixtures: Ceph, Azurite and the Cloud Storage emulator, on free loopback ports.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { startCeph } from './ceph.mjs';
import { Program } from './processes.mjs';

const { resolve } = createRequire(import.meta.url);
const programs = [];

export const ports = {};
export const S3_CREDENTIALS = { accessKeyId: 'dummy', secretAccessKey: 'dummydummy' };
export const AZURE_ACCOUNT = { name: 'ftpdtest', key: randomBytes(32).toString('base64') };

function start(...args) {
  programs.push(new Program(...args));
  return programs.at(-1);
}

async function startNode(args, env) {
  return Number((await start(process.execPath, args, env).prints(/listen\w+ on \S*127\.0\.0\.1:(\d+)/))[1]);
}

export async function mochaGlobalSetup() {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'ceph-'));
  const azurite = [resolve('azurite/dist/src/blob/main.js'), '--blobHost', '127.0.0.1', '--blobPort', '0', '--silent'];
  [ports.s3, ports.azure, ports.gcs] = await Promise.all([
    startCeph({ root: process.env.CEPH_ROOT, folder, credentials: S3_CREDENTIALS, start }),
    startNode([...azurite, '--inMemoryPersistence', '--skipApiVersionCheck'], {
      AZURITE_ACCOUNTS: `${AZURE_ACCOUNT.name}:${AZURE_ACCOUNT.key}`,
    }),
    startNode([resolve('./gcs-emulator.cjs')]),
  ]);
}

export async function mochaGlobalTeardown() {
  await Promise.all(programs.map((program) => program.stop()));
}
