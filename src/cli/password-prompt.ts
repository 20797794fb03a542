import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { decodeText } from './text-file';
import { UsageError } from './usage-error';

/** From a pipe, or typed without an echo. */
export async function readPassword(): Promise<string> {
  const password = process.stdin.isTTY
    ? await prompt()
    : decodeText(await buffer(process.stdin))?.replace(/\r?\n$/, '');
  if (!password || /[\r\n]/.test(password))
    throw new UsageError('The password must be one line of UTF-8 text, and not empty.');
  return password;
}

async function prompt(): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true });
  process.stderr.write('Password: ');
  try {
    return await new Promise((resolve) => terminal.once('line', resolve).once('close', () => resolve('')));
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}
