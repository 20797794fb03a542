// The server that kills.mjs starts and kills. Its handler notes each file in a journal, and often fails or takes the file.
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { FtpServer } = require('ftpd');

const [base, round] = process.argv.slice(2);
const isLast = round === 'last';

const server = new FtpServer({
  authenticate: () => ({ root: path.join(base, 'files') }),
  permissions: ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'chmod'],
  atomicUploads: round % 3 === 0,
  afterUpload: round % 4 === 1 ? () => new Promise(setImmediate) : undefined,
  logLevel: -1,
  uploadQueue: {
    folder: path.join(base, 'queue'),
    async handler({ id, file, path: name, size, offset, attempt }) {
      const sum = createHash('sha256')
        .update(await fs.promises.readFile(file))
        .digest('hex');
      const luck = createHash('sha256').update(`${sum} ${attempt}`).digest()[0];
      const fails = !isLast && (round % 7 === 6 || luck < 6);
      const taken = !fails && luck > 230 ? path.join(base, 'taken', path.basename(file)) : undefined;
      if (taken) await fs.promises.rename(file, taken);
      const line = JSON.stringify({ id, name, size, offset, attempt, sum, fails, taken });
      fs.appendFileSync(path.join(base, 'journal'), `\n${line}\n`);
      if (fails) throw new Error('The archive is down');
    },
  },
});

async function main() {
  const where = { port: 0, host: '127.0.0.1' };
  const ftp = await server.start(where);
  const sftp = await server.start({ ...where, protocol: 'sftp', hostKeys: [fs.readFileSync(path.join(base, 'key'))] });
  console.log(`ports ${ftp.port} ${sftp.port}`);
  if (isLast) setInterval(() => server.stats().queueWaiting === 0 && process.exit(), 10);
}

main();
