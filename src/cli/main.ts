#!/usr/bin/env node
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Flags, HELP } from './flags';
import { readPassword } from './password-prompt';
import { hashPassword } from './passwords';
import { serve } from './serve';
import { plainReason } from './usage-error';

async function main(): Promise<void> {
  const flags = new Flags(process.argv.slice(2), process.env);
  const [subcommand, password] = flags.positionals;
  if (flags.isOn('help')) console.log(HELP);
  else if (flags.isOn('version')) console.log(await version());
  else if (subcommand === 'hash-password') console.log(await hashPassword(password || (await readPassword())));
  else await serve(flags);
}

async function version(): Promise<string> {
  const manifest = JSON.parse(await readFile(join(__dirname, '../../package.json'), 'utf8')) as { version: string };
  return manifest.version;
}

main().catch((error: unknown) => {
  process.stderr.write(`ftpd: ${plainReason(error)}\n`, () => process.exit(1));
});
