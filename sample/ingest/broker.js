const { jetstreamManager } = require('@nats-io/jetstream');
const { connect } = require('@nats-io/transport-node');

const STREAM = { name: 'UPLOADS', subjects: ['uploads.*'] };
const TIMEOUT_MS = 4000;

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

async function open(options) {
  const connection = await connect({ ...options, timeout: TIMEOUT_MS, maxReconnectAttempts: -1 });
  try {
    const manager = await jetstreamManager(connection);
    await manager.streams.info(STREAM.name).catch((error) => {
      if (error.name !== 'StreamNotFoundError') throw error;
      return manager.streams.add(STREAM);
    });
    return { connection, jetstream: manager.jetstream() };
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** It needs no broker to start, so that a replica takes uploads during an outage too. The queue does all retrying. */
exports.createBroker = (urls) => {
  const options = connectionOptions(urls);
  let opening;
  const opened = () => {
    if (opening) return opening;
    opening = open(options);
    opening
      .then(({ connection }) => connection.closed())
      .catch(() => {})
      .then(() => (opening = undefined));
    return opening;
  };
  opened().catch((error) => console.error(`Cannot use NATS yet: ${error.message}`));
  return {
    /** Resolves once JetStream has stored the message. By its id, JetStream recognises one that is sent again. */
    async announce(upload) {
      const { jetstream } = await opened();
      const publishing = { timeout: TIMEOUT_MS, msgID: upload.id };
      await jetstream.publish(`uploads.${upload.account}`, JSON.stringify(upload), publishing);
    },
    close: () =>
      opening?.then(
        ({ connection }) => connection.close(),
        () => {},
      ),
  };
};
