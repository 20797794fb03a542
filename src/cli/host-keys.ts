import { generateKeyPairSync } from 'node:crypto';
import type { Flags } from './flags';
import { keptFile, makeIfAbsent } from './kept-files';
import { fingerprintOf } from './ssh-keys';
import { pemBlocks, readNamedFile } from './text-file';
import { UsageError, type Warn } from './usage-error';

export interface HostKeys {
  file: string;
  keys: string[];
  /** As SSH clients show them at the first connection. */
  fingerprints: string[];
}

/** One file holds them all, one after another. */
export async function findHostKeys(flags: Flags, warn: Warn): Promise<HostKeys | undefined> {
  const isWanted = flags.text('sftp-port') !== undefined;
  flags.requireFor('host-key', '--sftp-port', isWanted);
  if (!isWanted) return undefined;
  const named = flags.text('host-key');
  const file = named ?? keptFile('hostKeys');
  const isNew = await makeIfAbsent(file, makeHostKeys);
  if (isNew && named) warn(`There was no ${file}, so it now holds new host keys, which no client knows yet.`);
  const keys = pemBlocks(await readNamedFile(file, 'the host key'), 'PRIVATE KEY');
  if (keys.length === 0) throw new UsageError(`${file} does not hold a private key in OpenSSH or PEM format.`);
  const fingerprints = keys.map((key) => {
    try {
      return fingerprintOf(key);
    } catch {
      throw new UsageError(`The host key in ${file} is damaged, encrypted, or not Ed25519, ECDSA or RSA.`);
    }
  });
  return { file, keys, fingerprints };
}

/** Ed25519 for today's clients, and ECDSA for those that do not know it. */
function makeHostKeys(): string {
  const pairs = [generateKeyPairSync('ed25519'), generateKeyPairSync('ec', { namedCurve: 'P-256' })];
  return pairs.map(({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' })).join('');
}
