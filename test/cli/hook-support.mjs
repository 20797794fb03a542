import { on, once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { afterTest } from '../support/clean-up.mjs';
import { ftpd } from './support.mjs';

/** An HTTP server whose requests wait until the test answers them. */
export async function receiver() {
  const server = http.createServer().listen(0, '127.0.0.1');
  const requests = on(server, 'request');
  afterTest(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const listener = { url: `http://127.0.0.1:${server.address().port}`, server, count: 0 };
  server.on('request', () => listener.count++);
  listener.next = async () => {
    const [request, response] = (await requests.next()).value;
    const body = await text(request);
    return {
      request,
      body,
      json: JSON.parse(body),
      answer: (status) => response.writeHead(status, { Location: '/' }).end(),
    };
  };
  return listener;
}

// Posts its environment to the receiver, and exits with what the status has above 200.
export const REPORTING_SCRIPT = `
  require('http').request(process.argv[2], { method: 'POST', agent: false }, ({ statusCode }) => {
    if (statusCode > 200) console.error('out of paper');
    process.exit(statusCode - 200);
  }).end(JSON.stringify({ ...process.env, path: process.env.FTPD_UPLOAD_PATH }));`;

export const HOOKS = {
  '--on-upload': (url) => `"${process.execPath}" hook.js ${url}`,
  '--webhook': (url) => url,
};

export async function hooked(flag, flags = [], env) {
  const listener = await receiver();
  const server = await ftpd(['served', flag, HOOKS[flag](listener.url), ...flags], {
    files: { 'hook.js': REPORTING_SCRIPT, 'served/in': null },
    env: { FTPD_PASSWORD: 'secret', ...env },
  });
  return {
    listener,
    server,
    upload: async (name) => (await (await server.attempt()).upload(`STOR ${name}`, 'hello')).code,
  };
}
