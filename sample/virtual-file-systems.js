// Gives each user a file system of their own, through nodeftpd's login events. Needs the memfs package.
//   FTP_PASSWORD=secret node sample/virtual-file-systems.js
const { FtpServer } = require('ftpd');
const { memfs } = require('memfs');

const { FTP_PASSWORD, PORT = 2121 } = process.env;
if (!FTP_PASSWORD) throw new Error('Set FTP_PASSWORD');
const fileSystems = new Map(['alice', 'bob'].map((name) => [name, memfs({ '/welcome.txt': `Hello, ${name}\n` }).fs]));

const server = new FtpServer('127.0.0.1', { getRoot: () => '/', getInitialCwd: () => '/' });

server.on('client:connected', (connection) => {
  let username;
  connection.on('command:user', (name, success) => {
    username = name;
    success();
  });
  connection.on('command:pass', (password, success, failure) => {
    if (fileSystems.has(username) && password === FTP_PASSWORD) success(username, fileSystems.get(username));
    else failure();
  });
  connection.on('file:stor', (state, { user, file, bytesWritten }) => {
    if (state === 'close') console.log(`${user} stored ${file} (${bytesWritten} bytes)`);
  });
});

server.listen(Number(PORT), '127.0.0.1', () => console.log(`ftp://alice@127.0.0.1:${server.server.address().port}/`));
