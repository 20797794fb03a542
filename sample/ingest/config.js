const { readFileSync } = require('node:fs');

const { env } = process;

function required(name) {
  if (!env[name]) throw new Error(`Set ${name}`);
  return env[name];
}

function wholeNumber(name, fallback) {
  if (!/^\d+$/.test(env[name] ?? fallback)) throw new Error(`${name} must be a whole number`);
  return Number(env[name] ?? fallback);
}

function passiveRange() {
  const [, first, last] = /^(\d+)-(\d+)$/.exec(env.PASV_RANGE ?? '50000-50003') ?? [];
  if (!first) throw new Error('PASV_RANGE must look like 50000-50003');
  return { pasvPortRangeStart: Number(first), pasvPortRangeEnd: Number(last) };
}

function tls() {
  if (!env.TLS_CERT_FILE) return {};
  const tlsOptions = { cert: readFileSync(env.TLS_CERT_FILE), key: readFileSync(required('TLS_KEY_FILE')) };
  return { tlsOptions, tlsOnly: true, requireDataTls: true };
}

module.exports = {
  accountsFile: required('ACCOUNTS_FILE'),
  bucket: required('S3_BUCKET'),
  s3Endpoint: env.S3_ENDPOINT,
  natsUrl: required('NATS_URL'),
  queueFolder: env.QUEUE_FOLDER ?? 'queue',
  host: env.HOST ?? '127.0.0.1',
  port: wholeNumber('PORT', 2121),
  healthPort: wholeNumber('HEALTH_PORT', 8080),
  graceMs: wholeNumber('GRACE_SECONDS', 100) * 1000,
  ftpOptions: {
    ...passiveRange(),
    ...tls(),
    maxConnections: wholeNumber('MAX_CONNECTIONS', 500),
    maxConnectionsPerAddress: wholeNumber('MAX_CONNECTIONS_PER_ADDRESS', 250),
    maxUploadSize: wholeNumber('MAX_UPLOAD_MIB', 10_240) * 2 ** 20,
    idleTimeout: 300_000,
    stallTimeout: 300_000,
    pasvHost: env.PASV_HOST,
    trustedProxies: env.TRUSTED_PROXIES?.split(','),
  },
};
