// Takes uploads into S3, and publishes one JetStream message for each from the upload queue.
const { once } = require('node:events');
const { createServer } = require('node:http');
const { S3Client } = require('@aws-sdk/client-s3');
const { FtpServer } = require('ftpd');
const { createS3FileSystem } = require('ftpd/s3');
const { loadAccounts } = require('./accounts');
const { createBroker } = require('./broker');
const config = require('./config');

async function main() {
  const { bucket, host, s3Endpoint } = config;
  const isValidLogin = loadAccounts(config.accountsFile);
  const broker = createBroker(config.natsUrl);
  const client = new S3Client({
    ...(s3Endpoint && { endpoint: s3Endpoint, forcePathStyle: true }),
    requestHandler: { connectionTimeout: 10_000, socketTimeout: 120_000 },
  });

  const ftp = new FtpServer({
    ...config.ftpOptions,
    logger: console,
    authenticate: ({ username, password }) =>
      isValidLogin(username, password) && {
        fs: createS3FileSystem({ client, bucket, prefix: username }),
        permissions: 'drop-box',
      },
    uploadQueue: {
      folder: config.queueFolder,
      concurrency: 32,
      handler: ({ id, username: account, remoteAddress: address, path, bytes, confirmed }) =>
        broker.announce({ id, account, address, bucket, key: account + path, bytes, confirmed }),
    },
  });

  const health = createServer((request, response) => {
    if (request.url !== '/healthz') response.writeHead(404).end();
    else if (ftp.server.listening) response.end('ok\n');
    else response.writeHead(503).end('draining\n');
  });

  // Process 1 of a container ignores a signal that it does not handle, so listen before anything is served.
  const stopped = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  const { port } = await ftp.start({ port: config.port, host });
  await once(health.listen(config.healthPort, host), 'listening');
  console.log(`Ready on ${host}:${port}`);

  await stopped;
  const drained = ftp.shutdown({ graceMs: config.graceMs });
  console.log('Draining');
  await drained;
  // Last, because a message that is on its way may still arrive during the drain.
  await broker.close();
  client.destroy();
  health.close();
  health.closeAllConnections();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
