// Runs the Cloud Storage emulator of firebase-tools. Its own start() would download a Java program, for rules that the
// JSON API does not use. These imports are internal, which is why the version is pinned.
const { EmulatorRegistry } = require('firebase-tools/lib/emulator/registry');
const { StorageEmulator } = require('firebase-tools/lib/emulator/storage');
const { createApp } = require('firebase-tools/lib/emulator/storage/server');

const settings = { projectId: 'demo-ftpd', host: '127.0.0.1', rules: [], auto_download: false };
const emulator = new StorageEmulator(settings);
EmulatorRegistry.set('storage', emulator);
createApp(settings.projectId, emulator).then((app) => {
  const server = app.listen(0, settings.host, () => {
    settings.port = server.address().port;
    console.log(`listening on ${settings.host}:${settings.port}`);
  });
});
