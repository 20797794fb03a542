import { EventEmitter } from 'node:events';
import type { Server } from 'node:net';
import { LogLevel } from '../../api/options';
import type { FtpConnection, FtpServer, FtpServerOptions } from '../../api/server';
import { Admission } from '../../core/admission';
import { Hub } from '../../core/hub';
import { Listeners } from '../../core/listeners';
import { print } from '../../core/log';
import { toNumber } from '../../core/settings/checks';
import { findMisspeltOptions, toSettings } from '../../core/settings/settings';
import { FtpFrontEnd } from '../../ftp/front-end';
import { OWN_LOG_METHOD } from '../../support/log-method';
import { InnerConnection } from './inner-connection';
import { FTP_SRV_COMMANDS } from './commands/table';
import type { Owner } from './connection';
import { ftpSrvDialect, ftpSrvEdge } from './edge';
import { writeLine } from './log';
import { FTP_SRV_OPTIONS } from './options';

/** The core and the FTP front end, put together with this edge. It is the server that the core reports to. */
export class Engine extends EventEmitter {
  readonly server: Server;
  readonly debugging: number;
  readonly [OWN_LOG_METHOD]: unknown = Reflect.get(this, '_logIf');
  private readonly hub: Hub;
  private readonly admission: Admission;
  private readonly listening: Listeners;

  constructor(
    private readonly owner: Owner,
    readonly options: FtpServerOptions,
  ) {
    super();
    const level = toNumber(options.logLevel);
    this.debugging = Number.isNaN(level) ? LogLevel.INFO : level;
    // The core uses only part of `FtpServer`. The rest is for programs, and these get ftp-srv's server instead.
    const hub = (this.hub = new Hub(this as unknown as FtpServer, toSettings(options)));
    const frontEnd = new FtpFrontEnd(hub, ftpSrvEdge, ftpSrvDialect(owner), FTP_SRV_COMMANDS);
    const { implicitTls } = hub.settings;
    if (implicitTls && options.tlsOptions) frontEnd.certificates.rebuild(options.tlsOptions);
    this.admission = new Admission(hub);
    this.listening = new Listeners(hub, this.admission, { protocol: implicitTls ? 'ftps' : 'ftp', frontEnd });
    this.server = this.listening.firstServer;

    for (const line of findMisspeltOptions(options, FTP_SRV_OPTIONS)) this._logIf(LogLevel.ERROR, line);
  }

  /** Clients get no reply. An upload that is being stored gets `graceMs`. */
  async dropAll(graceMs: number): Promise<void> {
    for (const { client } of this.admission.conversations) client.shown.socket?.destroy();
    await Promise.all([this.listening.closeAll(), this.admission.dismissAll(graceMs)]);
  }

  _logIf(level: LogLevel, message: string, connection?: FtpConnection): void {
    const { logger } = this.hub.settings;
    if ((level as number) > this.debugging) return;
    if (logger) print(logger, level, message, connection);
    else writeLine(connection ? InnerConnection.of(connection).outer.log : this.owner.log, level, message);
  }
}
