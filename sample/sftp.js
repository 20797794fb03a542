// Serves one folder over FTP and SFTP. The user logs in with a password, or over SFTP with a key.
//   npm install ssh2
//   ssh-keygen -t ecdsa -N "" -f host_key
//   FTP_PASSWORD=secret node sample/sftp.js host_key ~/.ssh/id_ed25519.pub folder
const { readFileSync } = require('node:fs');
const { FtpServer } = require('ftpd');

const [hostKeyFile, authorizedKeysFile, root] = process.argv.slice(2);
const { FTP_PASSWORD, PORT = 2121, SFTP_PORT = 2222 } = process.env;
if (!FTP_PASSWORD || !root) throw new Error('Set FTP_PASSWORD, and name a host key, authorized keys and a folder');
const authorizedKeys = readFileSync(authorizedKeysFile);

const server = new FtpServer({
  authenticate: ({ username, password }) => username === 'user' && password === FTP_PASSWORD && { root },
  authenticateKey: ({ username, key }) => username === 'user' && key.matches(authorizedKeys) && { root },
  afterUpload: ({ path, connection }) => console.log(`Received ${path} over ${connection.protocol}`),
});

const host = '127.0.0.1';
server.start({ host, port: Number(PORT) }).then(({ port }) => console.log(`ftp://user@${host}:${port}/`));
server
  .start({ host, port: Number(SFTP_PORT), protocol: 'sftp', hostKeys: [readFileSync(hostKeyFile)] })
  .then(({ port }) => console.log(`sftp://user@${host}:${port}/`));
