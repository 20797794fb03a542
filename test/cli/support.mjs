import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { PROJECT, startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';

export const MAIN = path.join(PROJECT, 'dist/cli/main.js');

/** The time for a test that starts the command a dozen times. */
export const MANY_STARTS_MS = 90_000;

/** The keys that the command makes go to a scratch folder, and not to the developer's own. */
function start(args, { env, ...options } = {}) {
  return startNode([MAIN, ...args], {
    ...options,
    env: { STATE_DIRECTORY: '', XDG_STATE_HOME: scratchFolder(), ...env },
  });
}

export const run = (args, options) => start(args, options).exited;

/** Starts the command in a folder of `files`, and resolves when it has printed its whole banner. */
export async function ftpd(args, { files, env, folder = scratchFolder(files) } = {}) {
  const running = start(['--port', '0', ...args], { cwd: folder, env });
  await running.prints(/^ {2}(curl|sftp).*\n|"event":"listening".*\n/m);
  const portOf = (scheme) => Number(new RegExp(`\\b${scheme}://127\\.0\\.0\\.1:(\\d+)/`).exec(running.stdout)?.[1]);
  const port = portOf('ftps?');
  return Object.assign(running, {
    folder,
    port,
    portOf,
    /** Resolves to a client that is logged in, or to false. */
    async attempt(username = 'user', password = 'secret') {
      const client = await RawClient.connect(port);
      return (await client.codes(`USER ${username}`, `PASS ${password}`))[1] === 230 && client;
    },
    read: (name) => fs.readFileSync(path.join(folder, name), 'utf8'),
    write(changed) {
      for (const [name, contents] of Object.entries(changed)) fs.writeFileSync(path.join(folder, name), contents);
    },
  });
}

/** Each command line must end with status 1 and one line that holds its message. */
export async function expectMistakes(mistakes, options) {
  for (const [line, message] of mistakes) {
    const { code, stderr } = await run(line.split(' '), options);
    expect(stderr, line).to.include(message);
    expect([code, stderr.split('\n').length], line).to.deep.equal([1, 2]);
  }
}
