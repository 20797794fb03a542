import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterTest } from './clean-up.mjs';

export const PROJECT = path.resolve(fileURLToPath(import.meta.url), '../../..');

/** Starts a program in the project's folder, and kills it when the test ends. */
export function start(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, { cwd: PROJECT, env: { ...process.env, ...env }, ...options });
  const running = { child, stdout: '', stderr: '' };
  const waiters = new Set();
  let hasExited = false;
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      running[name] += text;
      for (const wake of waiters) wake();
    });
  }
  child.stdin.on('error', () => {}).end(input);
  running.exited = once(child, 'close').then(([code]) => {
    hasExited = true;
    for (const wake of waiters) wake();
    return { code, stdout: running.stdout, stderr: running.stderr };
  });
  /** Resolves to the match once the output has one. */
  running.prints = async (pattern) => {
    while (!pattern.test(running.stdout)) {
      if (hasExited) throw new Error(`Exited without printing ${pattern}:\n${running.stdout}${running.stderr}`);
      await new Promise((resolve) => waiters.add(resolve));
    }
    return pattern.exec(running.stdout);
  };
  afterTest(() => {
    child.kill('SIGKILL');
    return running.exited;
  });
  return running;
}

export const startNode = (args, options) => start(process.execPath, args, options);

/** Runs a server in a process of its own. `options` is source text, and may use `root`. */
export async function startServerProcess(root, options, { wrapper, after = '' } = {}) {
  const source = `
    const root = ${JSON.stringify(root)};
    const server = new (require('ftpd').FtpServer)({ authenticate: () => ({ root }), logLevel: -1, ...${options} });
    server.start({ port: 0, host: '127.0.0.1' }).then(({ port }) => console.log('port ' + port));
    ${after}`;
  const running = wrapper
    ? start('sh', ['-c', `${wrapper}; exec "$0" -e "$1"`, process.execPath, source])
    : startNode(['-e', source]);
  return Object.assign(running, { port: Number((await running.prints(/port (\d+)\n/))[1]) });
}
