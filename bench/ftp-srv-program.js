// One ftp-srv program, for the real package and for ours:
//   node ftp-srv-program.js MODULE PORT ROOT PEM [subclass]
const fs = require('node:fs');

const [packageFolder, port, root, pem, kind] = process.argv.slice(2);
const { FtpSrv, FileSystem } = require(packageFolder);

/** Does nothing new, but takes every call away from the disk's own fast path. */
class Subclass extends FileSystem {
  _resolvePath(name) {
    return super._resolvePath(name);
  }
}

const key = fs.readFileSync(pem);
const log = { child: () => log, trace() {}, debug() {}, info() {}, warn() {}, error() {} };
const passive = { pasv_url: '127.0.0.1', pasv_min: 10000, pasv_max: 20000 };
const server = new FtpSrv({ url: `ftp://127.0.0.1:${port}`, ...passive, tls: { key, cert: key }, log });
server.on('login', ({ connection }, resolve) => {
  resolve(kind === 'subclass' ? { fs: new Subclass(connection, { root }) } : { root });
});
server.listen();
