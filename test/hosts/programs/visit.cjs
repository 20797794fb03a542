// One client's visit, for a host program to run. It uses no timer and nothing that an old Jest lacks.
const fs = require('fs');
const net = require('net');
const os = require('os');
const path = require('path');

const EXPECTED = '220 331 230 550 257 229 150 226 350 250 229 150 226 229 150 226 550 331 530 331 230 221 | hello | b';

function connect(port) {
  const socket = net.connect(port, '127.0.0.1');
  const lines = [];
  const waiting = [];
  let unread = '';
  socket.on('data', (chunk) => {
    const parts = (unread + chunk).split('\r\n');
    unread = parts.pop();
    lines.push(...parts);
    while (lines.length > 0 && waiting.length > 0) waiting.shift()(lines.shift());
  });
  const reply = () => new Promise((resolve) => (lines.length > 0 ? resolve(lines.shift()) : waiting.push(resolve)));
  return { socket, reply };
}

async function visitOnce(ftpd, account, options) {
  const server = new ftpd.FtpServer({
    authenticate: ({ password }) => Promise.resolve(password === 'secret' && account),
    afterUpload: () => Promise.resolve(),
    // With these, the visit depends on timers and on the time.
    freeLoginFailures: 1,
    loginFailureDelay: 5,
    maxBytesPerSecond: 200,
    deniedPaths: ['*.exe'],
    ...options,
  });
  server.on('ftp:upload', () => Promise.resolve());
  const { port } = await server.start({ port: 0, host: '127.0.0.1' });
  const { socket, reply } = connect(port);
  const codes = [];
  const next = async () => {
    const line = await reply();
    codes.push(line.slice(0, 3));
    return line;
  };
  const send = (line) => socket.write(`${line}\r\n`) && next();
  const transfer = async (line, data) => {
    const dataSocket = net.connect(Number(/\|(\d+)\|/.exec(await send('EPSV'))[1]), '127.0.0.1');
    let received = '';
    const closed = new Promise((resolve) => dataSocket.on('data', (chunk) => (received += chunk)).on('close', resolve));
    await send(line);
    if (data) dataSocket.end(data);
    await next();
    await closed;
    return received.trim();
  };

  await next();
  for (const line of ['USER a', 'PASS secret', 'CWD missing', 'MKD d']) await send(line);
  await transfer('STOR d/a', 'hello');
  for (const line of ['RNFR d/a', 'RNTO d/b']) await send(line);
  const read = [await transfer('RETR d/b'), (await transfer('NLST d')).slice(2)];
  for (const line of ['DELE a.exe', 'USER b', 'PASS wrong', 'USER b', 'PASS secret', 'QUIT']) await send(line);
  await server.shutdown();
  return [codes.join(' '), ...read].join(' | ');
}

/** Rejects unless the visit goes as it should on the disk, through a custom fs and in whole-file mode. */
module.exports = async function visit(ftpd, options) {
  const wholeFiles = { useReadFile: true, useWriteFile: true };
  for (const [adapter, more] of [[undefined], [{ ...fs }], [{ ...fs }, wholeFiles]]) {
    const root = fs.mkdtempSync(path.join(os.tmpdir(), 'ftpd-host-'));
    try {
      const seen = await visitOnce(ftpd, { root, fs: adapter }, { ...options, ...more });
      if (seen !== EXPECTED) throw new Error(`The visit went: ${seen}`);
    } finally {
      fs.rmSync(root, { recursive: true });
    }
  }
  return 'The visit went well';
};
