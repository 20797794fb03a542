// Serves a folder to one user.
//   FTP_PASSWORD=secret node sample/basic.js [folder]
const { FtpServer } = require('ftpd');

const root = process.argv[2] ?? '.';
const { FTP_PASSWORD, PORT = 2121 } = process.env;
if (!FTP_PASSWORD) throw new Error('Set FTP_PASSWORD');

const server = new FtpServer({
  authenticate: ({ username, password }) => username === 'user' && password === FTP_PASSWORD && { root },
});
server.on('ftp:upload', ({ path, bytes }) => console.log(`Received ${path} (${bytes} bytes)`));
server
  .start({ port: Number(PORT), host: '127.0.0.1' })
  .then(({ port }) => console.log(`ftp://user@127.0.0.1:${port}/`));
