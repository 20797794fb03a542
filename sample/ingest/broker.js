const { randomUUID } = require('node:crypto');
const { jetstreamManager } = require('@nats-io/jetstream');
const { connect } = require('@nats-io/transport-node');

const STREAM = { name: 'UPLOADS', subjects: ['uploads.*'] };
/** Together they stay below the time for which most devices wait for their 226. */
const PUBLISHING = { retries: 3, timeout: 4000 };

/** The client library ignores credentials in a URL, so they are handed over separately. */
function connectionOptions(list) {
  const urls = list.split(',').map((text) => {
    const url = text.includes('://') ? text.trim() : `nats://${text.trim()}`;
    // The error of `new URL` would print the password.
    if (!URL.canParse(url)) throw new Error('NATS_URL must look like nats://user:password@host:4222, percent-encoded');
    return new URL(url);
  });
  const { username = '', password = '' } = urls.find((url) => url.username) ?? {};
  const [user, pass] = [username, password].map(decodeURIComponent);
  return {
    servers: urls.map(({ host }) => host),
    ...(urls.some(({ protocol }) => protocol === 'tls:') && { tls: {} }),
    ...(pass ? { user, pass } : user && { token: user }),
  };
}

exports.connectBroker = async (urls) => {
  const connection = await connect({ ...connectionOptions(urls), maxReconnectAttempts: -1 });
  const manager = await jetstreamManager(connection);
  await manager.streams.info(STREAM.name).catch((error) => {
    if (error.name !== 'StreamNotFoundError') throw error;
    return manager.streams.add(STREAM);
  });
  const jetstream = manager.jetstream();
  return {
    /** Resolves once JetStream has stored the message. By its id, JetStream stores it once however often it is sent. */
    announce(upload) {
      // Not made from the key: once a consumer has moved a file away, the next one can have the same key.
      const id = randomUUID();
      const message = JSON.stringify({ id, ...upload });
      return jetstream.publish(`uploads.${upload.account}`, message, { ...PUBLISHING, msgID: id });
    },
    close: () => connection.close(),
  };
};
