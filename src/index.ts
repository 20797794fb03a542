/// <reference types="node" preserve="true" />
import { LogLevel } from './api/options';
import type * as api from './api/server';
import { FtpServerClass } from './server';

export type { Account, Operation, Permission, Permissions } from './api/account';
export type { FtpDirectoryEntry, FtpFeatures, FtpFileSystem, FtpStats } from './api/file-system';
export type { ListEntry, Logger } from './api/options';
export type { CommandReply, ServerStats, TransferInfo } from './api/payloads';
export type { CustomCommand, FtpConnection, FtpServerOptions, PathEvent, TransferEvent } from './api/server';
export { LogLevel };

export type FtpServer = api.FtpServer;
export const FtpServer = FtpServerClass;

const { ERROR, WARN, INFO, DEBUG, TRACE } = LogLevel;
export const LOG_LEVELS = { ERROR, WARN, INFO, DEBUG, TRACE } as const;

export default { FtpServer, LOG_LEVELS };
