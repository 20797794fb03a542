import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { afterTest } from '../../support/clean-up.mjs';

/** Resolves to a program's output. It inherits only PATH, so no proxy or setting of the developer's reaches it. */
export async function runProgram(command, args, { home, cwd = home, env, input = '' }) {
  const child = spawn(command, args, {
    cwd,
    env: { PATH: process.env.PATH, HOME: home, LC_ALL: 'C.UTF-8', ...env },
  });
  afterTest(() => child.kill('SIGKILL'));
  // Most clients exit without reading their input.
  child.stdin.on('error', () => {}).end(input);
  try {
    const [stdout, stderr, [status]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, 'close'),
    ]);
    if (status !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${status}\n${stderr}${stdout}`);
    return stdout;
  } catch (cause) {
    if (cause.code !== 'ENOENT') throw cause;
    throw new Error(`${command} is not installed. .ci/run names the Debian package that has it.`, { cause });
  }
}

export function lines(output) {
  return output.split(/\r?\n/).filter(Boolean);
}
