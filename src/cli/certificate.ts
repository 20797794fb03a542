import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { Socket } from 'node:net';
import { createSecureContext, TLSSocket, type TlsOptions } from 'node:tls';
import type { Flags } from './flags';
import { keptFile, makeIfAbsent } from './kept-files';
import { makeSelfSigned } from './self-signed';
import { pemBlocks, readNamedFile } from './text-file';
import { plainReason, UsageError, type Warn } from './usage-error';

export const A_CERTIFICATE = '--tls-cert and --tls-key, --tls-pfx or --tls-self-signed';

export interface Certificate {
  tlsOptions: TlsOptions;
  /** SHA-256. */
  fingerprint: string;
}

/** Where the certificate comes from. It is read again at each reload. */
export interface CertificateSource {
  /** The first holds the certificate. */
  files: string[];
  read(): Promise<Certificate>;
}

export async function findCertificate(flags: Flags, warn: Warn): Promise<CertificateSource | undefined> {
  const certFile = flags.text('tls-cert');
  const keyFile = flags.text('tls-key');
  const pfxFile = flags.text('tls-pfx');
  const passphrase = flags.text('tls-passphrase');
  if ([certFile ?? keyFile, pfxFile, flags.isOn('tls-self-signed')].filter(Boolean).length > 1) {
    throw new UsageError(`Give only one of ${A_CERTIFICATE}.`);
  }
  flags.requireFor('tls-passphrase', '--tls-key or --tls-pfx', keyFile ?? pfxFile);

  if (pfxFile) return { files: [pfxFile], read: () => readPfx(pfxFile, passphrase, warn) };
  if (certFile && keyFile)
    return { files: [certFile, keyFile], read: () => readPem(certFile, keyFile, passphrase, warn) };
  if (certFile ?? keyFile) throw new UsageError('--tls-cert and --tls-key go together.');
  if (!flags.isOn('tls-self-signed')) return undefined;
  const file = keptFile('certificate');
  await makeIfAbsent(file, makeSelfSigned);
  return { files: [file], read: () => readPem(file, file, undefined, warn) };
}

async function readPem(
  certFile: string,
  keyFile: string,
  passphrase: string | undefined,
  warn: Warn,
): Promise<Certificate> {
  const chain = await readChain(certFile);
  const key = await readKey(keyFile, passphrase);
  const own = chain.find((certificate) => certificate.checkPrivateKey(key));
  if (!own) throw new UsageError(`The key in ${keyFile} does not belong to the certificate in ${certFile}.`);
  if (own !== chain[0]) {
    warn(`The chain in ${certFile} is in the wrong order: the server's certificate belongs first. Sending it first.`);
  }
  const ordered = own === chain[0] ? chain : fromOwnToRoot(own, chain);
  for (const certificate of ordered) checkDates(certificate, certFile, warn);
  return {
    tlsOptions: { cert: ordered.join(''), key: key.export({ type: 'pkcs8', format: 'pem' }) },
    fingerprint: own.fingerprint256,
  };
}

function fromOwnToRoot(own: X509Certificate, chain: X509Certificate[]): X509Certificate[] {
  const ordered = new Set([own]);
  for (const certificate of ordered) {
    for (const issuer of chain) if (certificate.checkIssued(issuer)) ordered.add(issuer);
  }
  return [...new Set([...ordered, ...chain])];
}

async function readChain(file: string): Promise<X509Certificate[]> {
  const blocks = pemBlocks(await readNamedFile(file, 'the certificate'), 'CERTIFICATE');
  if (blocks.length === 0) throw new UsageError(`${file} does not hold a certificate in PEM format.`);
  return blocks.map((block, index) => {
    try {
      return new X509Certificate(block);
    } catch {
      throw new UsageError(`Certificate ${index + 1} in ${file} is damaged.`);
    }
  });
}

async function readKey(file: string, passphrase: string | undefined): Promise<KeyObject> {
  const [key = ''] = pemBlocks(await readNamedFile(file, 'the key'), 'PRIVATE KEY');
  try {
    // Given no passphrase at all, OpenSSL may ask the terminal for one.
    return createPrivateKey({ key, passphrase: passphrase ?? '' });
  } catch {
    if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(key)) throw locked(file, passphrase);
    throw new UsageError(`${file} does not hold ${passphrase ? 'a' : 'an unencrypted'} private key in PEM format.`);
  }
}

async function readPfx(file: string, passphrase: string | undefined, warn: Warn): Promise<Certificate> {
  const tlsOptions = { pfx: await readNamedFile(file, 'the PFX file'), passphrase };
  let own: X509Certificate | undefined;
  try {
    // Node shows what is in a PFX file only through a socket.
    const socket = new TLSSocket(new Socket(), { isServer: true, secureContext: createSecureContext(tlsOptions) });
    own = socket.getX509Certificate();
    socket.destroy();
  } catch (error) {
    const reason = plainReason(error);
    if (reason.includes('mac verify')) throw locked(file, passphrase);
    if (/unsupported/i.test(reason)) {
      throw new UsageError(`${file} is encrypted with a cipher that Node has dropped; export it again with AES-256.`);
    }
  }
  if (!own) throw new UsageError(`${file} does not hold a certificate and its key in PFX format.`);
  checkDates(own, file, warn);
  return { tlsOptions, fingerprint: own.fingerprint256 };
}

function locked(file: string, passphrase: string | undefined): UsageError {
  if (passphrase) return new UsageError(`The passphrase does not open ${file}.`);
  return new UsageError(`${file} is encrypted; give its passphrase in FTPD_TLS_PASSPHRASE or --tls-passphrase.`);
}

/** Only a warning, since many devices check no dates. */
function checkDates({ subject, validFrom, validTo }: X509Certificate, file: string, warn: Warn): void {
  const name = /^CN=(.*)/m.exec(subject)?.[1];
  const complain = (problem: string, date: string): void => {
    const day = new Date(date).toISOString().slice(0, 10);
    warn(
      `The certificate ${name ? `of ${name} ` : ''}in ${file} ${problem} ${day}. Clients that check will refuse it.`,
    );
  };
  if (Date.parse(validTo) < Date.now()) complain('expired on', validTo);
  if (Date.parse(validFrom) > Date.now()) complain('is not valid until', validFrom);
}
