// A server in a process of its own, which answers questions about itself. Importing this file gives the parent's side.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { fileURLToPath } from 'node:url';
import { FtpServer } from 'ftpd';

const SELF = fileURLToPath(import.meta.url);

export async function startMeasuredServer(root, options = {}) {
  const child = fork(SELF, [JSON.stringify({ root, options })], { execArgv: ['--expose-gc'] });
  const [{ port }] = await once(child, 'message');
  const ask = async (question) => {
    child.send(question);
    return (await once(child, 'message'))[0];
  };
  return { port, ask, stop: () => child.disconnect() };
}

if (process.argv[1] === SELF) {
  const { root, options } = JSON.parse(process.argv[2]);
  const { inbox, ...rest } = options;
  const account = inbox ? { fs: (await import('ftpd/inbox')).createInbox(() => {}) } : { root };
  const server = new FtpServer({ authenticate: () => account, ...rest });
  const delay = monitorEventLoopDelay({ resolution: 1 });
  const answers = {
    watchLoop: () => delay.enable(),
    loop: () => ({ p99: delay.percentile(99) / 1e6, max: delay.max / 1e6 }),
    memory: () => ({ now: process.memoryUsage.rss(), peak: process.resourceUsage().maxRSS * 1024 }),
    stats: () => server.stats(),
    held() {
      global.gc();
      global.gc();
      return { heap: process.memoryUsage().heapUsed, descriptors: fs.readdirSync('/dev/fd').length };
    },
  };
  process.on('message', (question) => process.send(answers[question]())).on('disconnect', () => process.exit());
  process.send(await server.start({ port: 0, host: '127.0.0.1', backlog: 4096 }));
}
