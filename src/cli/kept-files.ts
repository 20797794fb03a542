// The secrets that the command makes for itself. They are kept, because clients remember a server by its key.
import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { plainReason, UsageError } from './usage-error';

const KEPT_NAMES = {
  certificate: 'self-signed.pem',
  hostKeys: 'host-keys.pem',
  rsaHostKey: 'host-key-rsa.pem',
} as const;

/** Gives nothing for an account that has no home folder, as in some containers. */
function stateFolder(): string | undefined {
  const { STATE_DIRECTORY, XDG_STATE_HOME, LOCALAPPDATA } = process.env;
  // systemd sets this, to a list if the unit names several.
  if (STATE_DIRECTORY) return STATE_DIRECTORY.split(':/')[0];
  const base = XDG_STATE_HOME || (process.platform === 'win32' && LOCALAPPDATA);
  try {
    return join(base || join(homedir(), '.local', 'state'), 'ftpd');
  } catch {
    return undefined;
  }
}

export function keptFile(kind: keyof typeof KEPT_NAMES): string {
  const folder = stateFolder();
  if (!folder) throw new UsageError('There is no home folder to keep a key in; set XDG_STATE_HOME to a folder.');
  return join(folder, KEPT_NAMES[kind]);
}

/** Those of earlier runs too, whatever flags this one has. */
export function keptFiles(): string[] {
  const folder = stateFolder();
  return folder && existsSync(folder) ? Object.values(KEPT_NAMES).map((name) => join(folder, name)) : [];
}

/** Resolves to whether it made the file. The file appears whole, and of two servers that start at once one wins. */
export async function makeIfAbsent(file: string, make: () => Promise<string> | string): Promise<boolean> {
  if (existsSync(file)) return false;
  const contents = await make();
  const draft = `${file}.${randomUUID()}`;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFile(draft, contents, { mode: 0o600, flush: true });
    // Unlike a rename, a link never replaces. But not every file system has links.
    await link(draft, file).catch(() => (existsSync(file) ? undefined : rename(draft, file)));
    return true;
  } catch (error) {
    const remedy = dirname(file) === stateFolder() ? '; XDG_STATE_HOME chooses another folder' : '';
    throw new UsageError(`Cannot keep a new key in ${file}: ${plainReason(error)}${remedy}.`);
  } finally {
    await rm(draft, { force: true }).catch(() => undefined);
  }
}
