// Loaded first, this gives the tests, the adapter and the command version 9 of Google's SDK. It needs Node 24.
const { registerHooks } = require('node:module');
const { pathToFileURL } = require('node:url');

const SDK = require.resolve('google-cloud-storage-9');

registerHooks({
  resolve(specifier, context, next) {
    const isOurs = specifier === '@google-cloud/storage' && !context.parentURL?.includes('/node_modules/');
    return isOurs ? { url: pathToFileURL(SDK).href, shortCircuit: true } : next(specifier, context);
  },
});
