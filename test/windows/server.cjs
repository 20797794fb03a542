// The program that runs on Windows. Its one argument is JSON.
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const { FtpServer } = require('../../dist/index.js');

const { root, options, inMemory, reservedPorts = [] } = JSON.parse(process.argv[2]);
if (process.platform !== 'win32') throw new Error('This is not Windows');

// Wine has no Hyper-V to reserve ports, so this fails as Windows does for one that is reserved.
const { listen } = net.Server.prototype;
net.Server.prototype.listen = function (first, ...rest) {
  if (!reservedPorts.includes(first?.port ?? first)) return listen.call(this, first, ...rest);
  const error = Object.assign(new Error('listen EACCES: permission denied'), { code: 'EACCES', syscall: 'listen' });
  process.nextTick(() => this.emit('error', error));
  return this;
};

// These stand in for another program, such as a virus scanner, that opens a file and shares it with nobody.
const UV_FS_O_EXLOCK = 0x10000000;
const commands = {
  'SITE LOCK': {
    run({ argument }) {
      const [name, milliseconds] = argument.split(' ');
      const descriptor = fs.openSync(path.join(root, name), fs.constants.O_RDWR | UV_FS_O_EXLOCK);
      if (milliseconds) setTimeout(() => fs.closeSync(descriptor), Number(milliseconds));
      return { code: 200, text: 'Locked' };
    },
  },
};

const account = inMemory ? { fs: require('../../dist/adapters/memory.js').createMemoryFileSystem() } : { root };
new FtpServer({ authenticate: () => account, commands, logLevel: 1, ...options })
  .start({ port: 0, host: '127.0.0.1' })
  .then(({ port }) => console.log(`port ${port}`));
