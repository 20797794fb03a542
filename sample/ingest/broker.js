const { jetstreamManager } = require('@nats-io/jetstream');
const { connect } = require('@nats-io/transport-node');

const STREAM = { name: 'UPLOADS', subjects: ['uploads.*'] };

exports.connectBroker = async (url) => {
  const connection = await connect({ servers: url.split(','), maxReconnectAttempts: -1 });
  const manager = await jetstreamManager(connection);
  await manager.streams.info(STREAM.name).catch((error) => {
    if (error.name !== 'StreamNotFoundError') throw error;
    return manager.streams.add(STREAM);
  });
  const jetstream = manager.jetstream();
  return {
    /** Resolves once JetStream has stored the message. */
    announce: (upload) => jetstream.publish(`uploads.${upload.account}`, JSON.stringify(upload)),
    close: () => connection.close(),
  };
};
