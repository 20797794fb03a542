const { readFileSync } = require('node:fs');

const { env } = process;

function required(name) {
  if (!env[name]) throw new Error(`Set ${name}`);
  return env[name];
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
  host: env.HOST ?? '127.0.0.1',
  port: Number(env.PORT ?? 2121),
  healthPort: Number(env.HEALTH_PORT ?? 8080),
  graceMs: Number(env.GRACE_SECONDS ?? 100) * 1000,
  ftpOptions: {
    ...passiveRange(),
    ...tls(),
    pasvHost: env.PASV_HOST,
    trustedProxies: env.TRUSTED_PROXIES?.split(','),
  },
};
