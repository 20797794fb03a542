import { hostname } from 'node:os';
import { lanAddresses } from './addresses';

const A_DAY = 24 * 3600 * 1000;
const DNS_NAME = 2;
const IP_ADDRESS = 7;

/** A key and its certificate, in one PEM text. RSA, because old devices know nothing else. */
export async function makeSelfSigned(): Promise<string> {
  const { generate } = await import('selfsigned');
  const names = new Set(['localhost', hostname()].filter((name) => /^[a-z\d.-]+$/i.test(name)));
  const addresses = ['127.0.0.1', ...lanAddresses('0.0.0.0')];
  const pems = await generate([{ name: 'commonName', value: 'ftpd' }], {
    keyType: 'rsa',
    keySize: 2048,
    algorithm: 'sha256',
    // A day early, for a device whose clock is in the wrong time zone.
    notBeforeDate: new Date(Date.now() - A_DAY),
    notAfterDate: new Date(Date.now() + 3650 * A_DAY),
    extensions: [
      { name: 'basicConstraints', cA: false },
      { name: 'extKeyUsage', serverAuth: true },
      {
        name: 'subjectAltName',
        altNames: [
          ...Array.from(names, (value) => ({ type: DNS_NAME, value }) as const),
          ...addresses.map((ip) => ({ type: IP_ADDRESS, ip }) as const),
        ],
      },
    ],
  });
  return `${pems.private.trim()}\n${pems.cert.trim()}\n`;
}
