import { Client } from 'basic-ftp';
import { afterTest } from '../support/clean-up.mjs';
import { run } from './installation.mjs';

/** Each connects to `{ port, tls }` and gives `upload`, `download` and `list`. `tls` holds `{ ca, caFile }`. */
export const clients = {
  curl({ port, tls }) {
    // --disable skips ~/.curlrc, and works only as the first argument.
    const flags = ['--disable', '--silent', '--show-error', '--noproxy', '*', '--user', 'user:secret'];
    if (tls) flags.push('--ssl-reqd', '--cacert', tls.caFile);
    const curl = (name, ...args) => run('.', 'curl', ...flags, ...args, `ftp://127.0.0.1:${port}/${name}`);
    return {
      upload: (file, name) => curl(name, '--upload-file', file),
      download: (name, file) => curl(name, '--output', file),
      async list() {
        const rows = (await curl('')).trim().split(/\r?\n/);
        return rows.map((row) => row.split(/ +/)).map((columns) => ({ name: columns[8], size: Number(columns[4]) }));
      },
    };
  },

  async 'basic-ftp'({ port, tls }) {
    const client = new Client();
    afterTest(() => client.close());
    const security = tls && { secure: true, secureOptions: { ca: tls.ca } };
    await client.access({ host: '127.0.0.1', port, user: 'user', password: 'secret', ...security });
    return {
      upload: (file, name) => client.uploadFrom(file, name),
      download: (name, file) => client.downloadTo(file, name),
      list: async () => (await client.list()).map(({ name, size }) => ({ name, size })),
    };
  },
};
