import type { Arrival, Conversation, Exit, FrontEnd } from '../core/front-end';
import type { Hub } from '../core/hub';
import type { Edge } from '../core/login/identity';
import { buildTable, BUILT_IN_COMMANDS, type CommandTable } from './commands/table';
import { FtpConversation, type FtpHost } from './conversation';
import { PassivePorts } from './data/passive-ports';
import type { Dialect } from './dialect';
import { Certificates } from './tls/certificates';
import { reply, type Reply } from './wire/reply';

/** FTP and FTPS for one server, on however many listeners. */
export class FtpFrontEnd implements FrontEnd, FtpHost {
  readonly table: CommandTable;
  readonly greeting: Reply;
  readonly passivePorts: PassivePorts;
  readonly certificates = new Certificates();
  private unfinished = 0;

  constructor(
    readonly hub: Hub,
    readonly edge: Edge,
    readonly dialect: Dialect,
    commands = BUILT_IN_COMMANDS,
  ) {
    const { settings } = hub;
    const lines = [settings.greeting].flat().join('\n').trimEnd().split(/\r?\n/);
    this.greeting = reply(220, lines.length > 1 ? lines : lines.join(''));
    this.table = buildTable(commands, settings.commands);
    this.passivePorts = new PassivePorts(hub.peers, settings.dataConnectionTimeout, (message) =>
      hub.warnSparingly(message),
    );
  }

  open(arrival: Arrival, exit: Exit): Conversation {
    this.unfinished++;
    return new FtpConversation(this, arrival, exit);
  }

  refuse({ socket, protocol }: Arrival): void {
    if (protocol === 'ftp') socket.write('421 Too many connections. Try again later.\r\n');
    socket.resume().destroySoon();
  }

  onFinished(): void {
    if (--this.unfinished === 0) this.passivePorts.closeSpare();
  }
}
