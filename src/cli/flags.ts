import { parseArgs } from 'node:util';
import { didYouMean, findSimilar } from '../support/spelling';
import { UsageError } from './usage-error';

export const A_WEEK_IN_SECONDS = 7 * 24 * 3600;
export const LOG_LEVEL_NAMES = ['error', 'warn', 'info', 'debug', 'trace'] as const;

/** Each flag's placeholder (none for a switch) and its line in the help. */
const FLAGS = {
  host: ['ADDRESS', 'listen here (127.0.0.1); 0.0.0.0 or :: for every interface'],
  port: ['PORT', 'serve FTP on this port (2121); 0 for any free one, off for none'],
  'implicit-tls-port': ['PORT', 'also serve implicit TLS, on this port'],
  'sftp-port': ['PORT', 'also serve SFTP, on this port; needs the package ssh2'],
  config: ['FILE', "a JSON object of the library's options, such as maxUploadSize"],
  user: ['NAME', 'the one user (user)'],
  password: ['TEXT', 'its password, or a hash of it (generated)'],
  users: ['FILE', 'a JSON list of { username, password, publicKeys, root, permissions }'],
  anonymous: ['', 'let anybody log in as anonymous, to read (or to upload, with --drop-box)'],
  'drop-box': ['', "let users upload, and see nobody else's files"],
  'read-only': ['', 'let nobody change anything'],
  storage: ['URL', 'serve s3://bucket/prefix, gs://bucket/prefix or azure://container/prefix'],
  'atomic-uploads': ['', 'upload under a hidden name, and rename on success'],
  'on-upload': ['COMMAND', 'run this in the shell for each upload, with FTPD_UPLOAD_FILE set'],
  webhook: ['URL', 'post JSON here for each upload'],
  'webhook-secret': ['TEXT', 'sign that JSON with this'],
  'webhook-proxy': ['URL', 'post it through this HTTP proxy'],
  'hook-timeout': ['SECONDS', 'time that the command or the webhook gets (60)'],
  'hook-concurrency': ['COUNT', 'uploads whose hooks run at once (8)'],
  queue: ['FOLDER', 'run those hooks from a queue in this folder, until they succeed'],
  'remove-after': ['SECONDS', "with --queue, delete the client's file this long after they have (never)"],
  'tls-self-signed': ['', 'make a certificate, and keep it for the next start'],
  'tls-cert': ['FILE', 'the certificate chain, in PEM'],
  'tls-key': ['FILE', 'its private key, in PEM'],
  'tls-pfx': ['FILE', 'the chain and the key together, as PFX (PKCS #12)'],
  'tls-passphrase': ['TEXT', 'the passphrase of the key or the PFX file'],
  'tls-only': ['', 'refuse logins and transfers without TLS'],
  'implicit-tls': ['', 'start TLS before the greeting'],
  'host-key': ['FILE', "SFTP's private keys (made, and kept for the next start)"],
  'sftp-legacy-algorithms': ['', 'also offer SHA-1 key exchange, AES-CBC and an RSA host key, for old devices'],
  'pasv-range': ['A-B', 'passive ports (any free one)'],
  'pasv-host': ['HOST', 'the address that clients are told to connect to for data'],
  'trusted-proxy': ['CIDR,...', 'addresses whose connections start with a PROXY header'],
  'max-connections': ['COUNT', 'refuse clients beyond this many (no limit)'],
  'idle-timeout': ['SECONDS', 'disconnect idle clients (300); 0 for never'],
  grace: ['SECONDS', 'time that transfers get to finish at shutdown (25)'],
  'metrics-port': ['PORT', 'serve /healthz and /metrics over HTTP'],
  'metrics-host': ['ADDRESS', 'serve them here (--host)'],
  'log-format': ['FORMAT', 'text or json (text)'],
  'log-level': ['LEVEL', `${LOG_LEVEL_NAMES.join(', ')} or silent (info)`],
  help: ['', 'print this'],
  version: ['', 'print the version'],
} as const;

export type Flag = keyof typeof FLAGS;
const FLAG_NAMES = Object.keys(FLAGS) as Flag[];

export const HELP = `Usage: ftpd [folder] [flags]
       ftpd hash-password

Serves a folder (the current one by default) over FTP, FTPS and SFTP.
hash-password reads a password from standard input and prints a hash for the users file.

${Object.entries(FLAGS)
  .map(([name, [placeholder, description]]) => `  ${`--${name} ${placeholder}`.padEnd(28)}${description}`)
  .join('\n')}

Each flag has an environment variable, such as FTPD_PASV_RANGE, and the folder has FTPD_FOLDER.
SIGTERM and Ctrl-C let transfers finish. The users and the certificate are reloaded when their files change.`;

/** The command line over the environment. Each getter checks its value and names the source of a wrong one. */
export class Flags {
  readonly positionals: string[] = [];
  private readonly given = new Map<string, string>();

  constructor(
    args: string[],
    private readonly env: NodeJS.ProcessEnv,
  ) {
    const types = Object.entries(FLAGS).map(
      ([name, [takes]]) => [name, { type: takes ? 'string' : 'boolean' }] as const,
    );
    for (const token of parseArgs({ args, options: Object.fromEntries(types), strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.positionals.push(token.value);
      if (token.kind !== 'option') continue;
      const name = token.rawName === '-h' ? 'help' : token.name;
      if (!isFlag(name))
        throw new UsageError(`There is no flag ${token.rawName}; see ftpd --help.${suggestFlag(token.name)}`);
      const [takes] = FLAGS[name];
      const value = takes ? token.value : (token.value ?? 'true');
      if (!value || (!token.inlineValue && value.startsWith('--')))
        throw new UsageError(`--${name} needs a value: ${takes}.`);
      const earlier = name === 'trusted-proxy' ? this.given.get(name) : undefined;
      this.given.set(name, earlier ? `${earlier},${value}` : value);
    }
  }

  text(name: Flag | 'folder'): string | undefined {
    const inherited = this.env[variableName(name)];
    // Kubernetes sets FTPD_PORT to tcp://… for a service called ftpd, and images often set FTPD_VERSION to a number.
    const isForeign = inherited?.startsWith('tcp://') || (name === 'version' && inherited?.includes('.'));
    return this.given.get(name) ?? (inherited && !isForeign ? inherited : undefined);
  }

  isOn(name: Flag): boolean {
    return this.onOrOff(name) ?? false;
  }

  onOrOff(name: Flag): boolean | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (!/^(1|true|yes|on|0|false|no|off)$/i.test(value)) throw this.wrong(name, 'true or false');
    return /^(1|true|yes|on)$/i.test(value);
  }

  number(name: Flag, least: number, most: number): number | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value);
    throw this.wrong(name, `a whole number from ${least} to ${most}`);
  }

  choice<Choice extends string>(name: Flag, choices: readonly Choice[]): Choice | undefined {
    const value = this.text(name)?.toLowerCase();
    const choice = choices.find((candidate) => candidate === value);
    if (value !== undefined && !choice) {
      const { message } = this.wrong(name, `one of ${choices.join(', ')}`);
      throw new UsageError(message + didYouMean(value.replace(/^warning$/, 'warn'), choices, ''));
    }
    return choice;
  }

  portRange(name: Flag): [first: number, last: number] | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(value) ?? [];
    if (Number(first) >= 1 && Number(first) <= Number(last) && Number(last) <= 65535)
      return [Number(first), Number(last)];
    throw this.wrong(name, 'a range of ports such as 40000-40009');
  }

  /** Describes each variable whose name is nearly that of a flag. Other programs share the environment, so it is no error. */
  misspeltVariables(): string[] {
    const known = [...FLAG_NAMES, 'folder' as const].map(variableName);
    return Object.keys(this.env).flatMap((name) => {
      const suggestion = name.startsWith('FTPD_') && !known.includes(name) && didYouMean(name, known, '');
      return suggestion ? `${name} is ignored.${suggestion}` : [];
    });
  }

  /** Refuses a flag that would do nothing. */
  requireFor(name: Flag, needed: string, isThere: unknown): void {
    const isGiven = FLAGS[name][0] ? this.text(name) !== undefined : this.isOn(name);
    if (isGiven && !isThere) throw new UsageError(`${this.source(name)} needs ${needed}.`);
  }

  wrong(name: Flag, takes: string): UsageError {
    return new UsageError(`${this.source(name)} takes ${takes}, not ${JSON.stringify(this.text(name))}.`);
  }

  source(name: Flag): string {
    return this.given.has(name) ? `--${name}` : variableName(name);
  }
}

/** Also completes the beginning or the end of a name, as in --pasv-ports, --sftp and --cert. */
function suggestFlag(name: string): string {
  const [firstWord] = name.split('-');
  const similar = findSimilar(name, FLAG_NAMES);
  const related = FLAG_NAMES.filter((flag) => flag.startsWith(`${firstWord ?? ''}-`) || flag.endsWith(`-${name}`));
  const meant = similar ? [similar] : related;
  return meant.length > 0 ? ` Did you mean ${meant.map((flag) => `--${flag}`).join(' or ')}?` : '';
}

export function isFlag(name: string): name is Flag {
  return Object.hasOwn(FLAGS, name);
}

export function variableName(flag: Flag | 'folder'): string {
  return `FTPD_${flag.toUpperCase().replaceAll('-', '_')}`;
}
