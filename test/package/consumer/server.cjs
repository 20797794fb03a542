// Takes `{ root, options }` from its parent, answers with the port, and serves until the parent disconnects.
const { FtpServer } = require('ftpd');

process.once('message', async ({ root, options }) => {
  const server = new FtpServer({ ...options, authenticate: ({ password }) => password === 'secret' && { root } });
  process.once('disconnect', () => server.shutdown({ graceMs: 0 }));
  const { port } = await server.start({ port: 0, host: '127.0.0.1' });
  process.send(port);
});
