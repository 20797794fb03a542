// The table has only ftp-srv's verbs. A program knows nothing of newer ones, which could bypass its lists or its
// methods.
import { recordFailure } from '../../../core/record-failure';
import type { Command, Outcome, Parts } from '../../../ftp/commands/command';
import { BUILT_IN_COMMANDS } from '../../../ftp/commands/table';
import { FtpError, reply } from '../../../ftp/wire/reply';
import { InnerConnection } from '../inner-connection';
import { textForClient } from '../error-text';
import { fileCommands } from './files';
import { listingCommands } from './listings';
import { loginCommands } from './login';
import { transferCommands } from './transfers';

const UNCHANGED = new Set(['EPRT', 'EPSV', 'FEAT', 'NOOP', 'OPTS', 'PORT', 'QUIT', 'REST', 'SITE', 'STRU']);

type Variation = (
  parts: Parts,
  argument: string,
  usual: () => Outcome | Promise<Outcome>,
) => Outcome | Promise<Outcome>;

const onlyWithTls: Variation = ({ security }, _argument, usual) =>
  security.tls ? usual() : reply(202, 'Not supported');

/** The engine's own commands, where ftp-srv answers with another code. */
const VARIATIONS: Partial<Record<string, Variation>> = {
  SYST: () => reply(215, 'UNIX Type: L8'),
  ALLO: () => reply(202, 'No space needs to be allocated.'),
  MODE: (_parts, mode) => (mode.toUpperCase() === 'S' ? reply(200, 'OK') : reply(504, 'The only mode is S.')),
  PBSZ: onlyWithTls,
  PROT: onlyWithTls,
  TYPE: (_parts, type, usual) =>
    /^(A|A +N|I|L *8)$/i.test(type) ? usual() : reply(501, 'The types are A, I and L 8.'),
  async HELP(_parts, topic, usual) {
    const help = await usual();
    return help && !topic ? { ...help, code: 211 } : help;
  },
  ABOR({ connection, data }) {
    const inner = InnerConnection.of(connection);
    const hadTransfer = inner.hasAbortedTransfer || data.isConfigured;
    inner.hasAbortedTransfer = false;
    data.reset();
    return reply(hadTransfer ? 226 : 225, 'No transfer is running now');
  },
  AUTH({ connection, security, identity }, _mechanism, usual) {
    if (security.tls) return reply(202, 'The connection already uses TLS.');
    const inner = InnerConnection.of(connection);
    const handshake = usual();
    if (!identity.login) inner.forgetLogin();
    inner.followSocket();
    return handshake;
  },
  async PASV({ client }, _argument, usual) {
    try {
      return await usual();
    } catch (error) {
      if (error instanceof FtpError) throw error;
      recordFailure(client, error, 'The pasv_url function');
      return reply(425, textForClient(error) ?? 'No passive address is known.');
    }
  },
};

function adopt(row: Command): Command[] {
  const vary = VARIATIONS[row.verb];
  if (!vary) return UNCHANGED.has(row.verb) ? [row] : [];
  const run: Command['run'] = (parts, argument) => vary(parts, argument, () => row.run(parts, argument));
  return [row.verb === 'MODE' ? { verb: 'MODE', syntax: '<S>', run } : { ...row, run }];
}

export const FTP_SRV_COMMANDS: readonly Command[] = [
  ...BUILT_IN_COMMANDS.flatMap(adopt),
  ...loginCommands,
  ...fileCommands,
  ...listingCommands,
  ...transferCommands,
];
