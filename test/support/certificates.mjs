import { generate } from 'selfsigned';

const made = new Map();

/** A self-signed `{ key, cert }` for localhost, made once for each name. */
export function certificate(name = 'localhost') {
  if (!made.has(name)) made.set(name, create(name));
  return made.get(name);
}

async function create(name) {
  const altNames = [
    { type: 2, value: 'localhost' },
    { type: 7, ip: '127.0.0.1' },
  ];
  const extensions = [
    { name: 'basicConstraints', cA: true },
    { name: 'subjectAltName', altNames },
  ];
  const pems = await generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions,
  });
  return { key: pems.private, cert: pems.cert };
}
