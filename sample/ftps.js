// Serves a folder over explicit TLS only, and takes a renewed certificate on SIGHUP.
//   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem
//   FTP_PASSWORD=secret node sample/ftps.js key.pem cert.pem [folder]
const { readFileSync } = require('node:fs');
const { FtpServer } = require('ftpd');

const [keyFile, certFile, root = '.'] = process.argv.slice(2);
const { FTP_PASSWORD, PORT = 2121 } = process.env;
if (!FTP_PASSWORD || !certFile) throw new Error('Set FTP_PASSWORD, and name a key and a certificate');
const readCertificate = () => ({ key: readFileSync(keyFile), cert: readFileSync(certFile) });

const server = new FtpServer({
  authenticate: ({ username, password }) => username === 'user' && password === FTP_PASSWORD && { root },
  tlsOptions: readCertificate(),
  tlsOnly: true,
  requireDataTls: true,
});

process.on('SIGHUP', () => {
  try {
    server.setTlsOptions(readCertificate());
  } catch (error) {
    console.error(`Keeping the old certificate: ${error.message}`);
  }
});
server
  .start({ port: Number(PORT), host: '127.0.0.1' })
  .then(({ port }) => console.log(`ftp://user@127.0.0.1:${port}/`));
