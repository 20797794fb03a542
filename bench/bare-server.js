// The floor for Node: just enough FTP and FTPS for the jobs, with no checks, events, limits or error handling.
//   node bare-server.js PORT ROOT PEM
const fs = require('node:fs');
const net = require('node:net');
const tls = require('node:tls');

const [port, root, pem] = process.argv.slice(2);
const FIXED_REPLIES = { USER: 331, PASS: 230, TYPE: 200, PBSZ: 200, PROT: 200 };
const CHUNK = 1024 * 1024;
const key = fs.readFileSync(pem);
const secureContext = tls.createSecureContext({ key, cert: key });
const spareListeners = [];
const spareBuffers = [];

const ignore = () => {};
const secure = (socket) => new tls.TLSSocket(socket, { isServer: true, secureContext }).on('error', ignore);

/** Reads the next chunk while the last one is being sent. */
async function sendLarge(fd, size, data) {
  const buffers = [0, 1].map(() => spareBuffers.pop() ?? Buffer.allocUnsafeSlow(CHUNK));
  let sending;
  for (let position = 0; position < size; buffers.reverse()) {
    const length = await new Promise((done) => fs.read(fd, buffers[0], 0, CHUNK, position, (_, count) => done(count)));
    await sending;
    sending = new Promise((done) => data.write(buffers[0].subarray(0, length), done));
    position += length;
  }
  await sending;
  spareBuffers.push(...buffers);
}

/** Writes all that has arrived during the last write. */
function receive(fd, data, done) {
  let chunks = [];
  let isWriting = false;
  const store = () => {
    if (isWriting) return;
    if (chunks.length === 0) return data.readableEnded && fs.close(fd, done);
    isWriting = true;
    fs.writev(fd, chunks, () => store((isWriting = false)));
    chunks = [];
    data.resume();
  };
  data.on('data', (chunk) => (chunks.push(chunk) < 64 ? store() : data.pause()));
  data.on('end', () => store(data.encrypted ? data.end() : data.destroy()));
}

function list(folder, done) {
  fs.readdir(folder, (_, names) => {
    const lines = [];
    for (const name of names) {
      fs.lstat(`${folder}/${name}`, (_, { size }) => {
        if (lines.push(`-rw-r--r-- 1 ftp ftp ${size} Jan 01 00:00 ${name}\r\n`) === names.length) done(lines.join(''));
      });
    }
  });
}

function serve(control) {
  const say = (reply) => control.write(`${reply} .\r\n`);
  let listener, arrived, waiting;
  const withData = (use) => {
    say(150);
    if (arrived) use(arrived);
    else waiting = use;
    arrived = undefined;
  };
  const onData = (raw) => {
    const socket = control.encrypted ? secure(raw) : raw;
    if (waiting) waiting(socket);
    else arrived = socket;
    waiting = undefined;
  };
  const finish = (data, last = '') => {
    if (data.encrypted) data.resume().end(last, () => say(226));
    else data.write(last, () => data.destroy() && say(226));
  };

  const commands = {
    AUTH() {
      say(234);
      control = secure(control.off('data', onLine)).on('data', onLine);
    },
    QUIT() {
      if (listener) spareListeners.push(listener);
      control.end('221 .\r\n');
    },
    PASV() {
      const offer = () => say(listener.reply);
      listener ??= spareListeners.pop();
      if (listener) return offer((listener.onData = onData));
      const made = (listener = { onData });
      const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => made.onData(socket));
      server.listen(0, '127.0.0.1', () => {
        const { port } = server.address();
        offer((made.reply = `227 (127,0,0,1,${port >> 8},${port & 255})`));
      });
    },
    RETR: (path) =>
      fs.open(path, 'r', (_, fd) =>
        fs.read(fd, Buffer.allocUnsafe(8192), 0, 8192, 0, (_, length, bytes) =>
          withData(async (data) => {
            if (length === bytes.length) await sendLarge(fd, fs.fstatSync(fd).size, data);
            finish(data, length < bytes.length ? bytes.subarray(0, length) : '');
            fs.close(fd, ignore);
          }),
        ),
      ),
    STOR: (path) => fs.open(path, 'w', (_, fd) => withData((data) => receive(fd, data, () => say(226)))),
    LIST: (path) => list(path, (text) => withData((data) => finish(data, text))),
  };
  const onLine = (line) => {
    const [verb, name] = line.toString('latin1', 0, line.length - 2).split(' ');
    if (commands[verb]) commands[verb](`${root}/${name}`);
    else say(FIXED_REPLIES[verb] ?? 502);
  };

  control.on('error', ignore).on('data', onLine);
  say(220);
}

net.createServer({ noDelay: true }, serve).listen(Number(port), '127.0.0.1');
