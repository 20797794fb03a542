import { generateKeyPairSync } from 'node:crypto';
import type { Flags } from './flags';
import { keptFile, makeIfAbsent } from './kept-files';
import { fingerprintOf } from './ssh-keys';
import { pemBlocks, readNamedFile } from './text-file';
import { UsageError, type Warn } from './usage-error';

export interface HostKeyFromFile {
  file: string;
  key: string;
  /** As SSH clients show it at the first connection. */
  fingerprint: string;
}

export async function findHostKeys(flags: Flags, warn: Warn): Promise<HostKeyFromFile[] | undefined> {
  const isWanted = flags.text('sftp-port') !== undefined;
  flags.requireFor('host-key', '--sftp-port', isWanted);
  flags.requireFor('sftp-legacy-algorithms', '--sftp-port', isWanted);
  if (!isWanted) return undefined;
  const named = flags.text('host-key');
  const file = named ?? keptFile('hostKeys');
  const isNew = await makeIfAbsent(file, makeHostKeys);
  if (isNew && named) warn(`There was no ${file}, so it now holds new host keys, which no client knows yet.`);
  const keys = await readHostKeys(file);
  if (named || !flags.isOn('sftp-legacy-algorithms')) return keys;
  // In a file of its own, so that it is no longer offered once the flag is gone.
  await makeIfAbsent(keptFile('rsaHostKey'), makeRsaHostKey);
  return [...keys, ...(await readHostKeys(keptFile('rsaHostKey')))];
}

/** A file may hold several, one after another. */
async function readHostKeys(file: string): Promise<HostKeyFromFile[]> {
  const keys = pemBlocks(await readNamedFile(file, 'the host key'), 'PRIVATE KEY');
  if (keys.length === 0) throw new UsageError(`${file} does not hold a private key in OpenSSH or PEM format.`);
  return keys.map((key) => {
    try {
      return { file, key, fingerprint: fingerprintOf(key) };
    } catch {
      throw new UsageError(`The host key in ${file} is damaged, encrypted, or not Ed25519, ECDSA or RSA.`);
    }
  });
}

/** Ed25519 for today's clients, and ECDSA for those that do not know it. */
function makeHostKeys(): string {
  const pairs = [generateKeyPairSync('ed25519'), generateKeyPairSync('ec', { namedCurve: 'P-256' })];
  return pairs.map(({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' })).join('');
}

function makeRsaHostKey(): string {
  return generateKeyPairSync('rsa', { modulusLength: 2048 })
    .privateKey.export({ type: 'pkcs8', format: 'pem' })
    .toString();
}
