import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { TlsOptions } from 'node:tls';
import type { Flags } from './flags';
import { decodeText } from './text-file';
import { plainReason, UsageError } from './usage-error';

export async function readCertificate(flags: Flags): Promise<TlsOptions | undefined> {
  const certFile = flags.text('tls-cert');
  const keyFile = flags.text('tls-key');
  if (!certFile && !keyFile) {
    const needy = (['tls-only', 'implicit-tls'] as const).find((flag) => flags.isOn(flag));
    if (needy) throw new UsageError(`--${needy} needs --tls-cert and --tls-key.`);
    return undefined;
  }
  if (!certFile || !keyFile) throw new UsageError('--tls-cert and --tls-key go together.');

  const [cert, parsedCert] = await readPem(certFile, 'a certificate', (pem) => new X509Certificate(pem));
  const [key, parsedKey] = await readPem(keyFile, 'an unencrypted private key', createPrivateKey);
  if (!parsedCert.checkPrivateKey(parsedKey)) {
    throw new UsageError(`The key in ${keyFile} does not belong to the certificate in ${certFile}.`);
  }
  return { cert, key };
}

async function readPem<Parsed>(file: string, what: string, parse: (pem: string) => Parsed): Promise<[string, Parsed]> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new UsageError(`Cannot read ${file}: ${plainReason(error)}.`);
  });
  try {
    const pem = decodeText(bytes) ?? '';
    return [pem, parse(pem)];
  } catch {
    throw new UsageError(`${file} does not hold ${what} in PEM format.`);
  }
}
