// The floor for Node: just enough FTP for the small-file and login jobs, with no checks, events, limits or error handling.
const fs = require('node:fs');
const net = require('node:net');

const [port, root] = process.argv.slice(2);
const FIXED_REPLIES = { USER: 331, PASS: 230, TYPE: 200 };

function serve(control) {
  const say = (reply) => control.write(`${reply} .\r\n`);
  let listener, passiveReply, arrived, waiting;
  const withData = (use) => {
    if (arrived) use(arrived);
    else waiting = use;
    arrived = undefined;
  };
  const onData = (socket) => {
    if (waiting) waiting(socket);
    else arrived = socket;
    waiting = undefined;
  };

  const commands = {
    QUIT: () => control.end('221 .\r\n'),
    PASV() {
      if (listener) return say(passiveReply);
      listener = net.createServer(onData).listen(0, '127.0.0.1', () => {
        const { port } = listener.address();
        say((passiveReply = `227 (127,0,0,1,${port >> 8},${port & 255})`));
      });
    },
    RETR: (path) =>
      fs.open(path, 'r', (_, fd) =>
        fs.read(fd, Buffer.allocUnsafe(4096), 0, 4096, 0, (_, length, bytes) => {
          fs.close(fd, () => {});
          say(150);
          withData((data) => data.write(bytes.subarray(0, length), () => data.destroy() && say(226)));
        }),
      ),
    STOR: (path) =>
      fs.open(path, 'w', (_, fd) => {
        const chunks = [];
        const store = () => fs.writev(fd, chunks, () => fs.close(fd, () => say(226)));
        say(150);
        withData((data) => data.on('data', (chunk) => chunks.push(chunk)).on('end', () => data.destroy() && store()));
      }),
  };

  control
    .on('error', () => {})
    .on('data', (line) => {
      const [verb, name] = line.toString('latin1', 0, line.length - 2).split(' ');
      if (commands[verb]) commands[verb](`${root}/${name}`);
      else say(FIXED_REPLIES[verb] ?? 502);
    });
  say(220);
}

net.createServer({ noDelay: true }, serve).listen(Number(port), '127.0.0.1');
