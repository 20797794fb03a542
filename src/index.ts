/// <reference types="node" preserve="true" />
import { LogLevel } from './api/options';
import { RefusalError } from './api/refusal';
import type * as api from './api/server';
import { FtpServerClass } from './server';

export type { Operation, Permission, Permissions } from './api/account';
export type { FsCallback, FtpDirectoryEntry, FtpFeatures, FtpFileSystem } from './api/file-system';
export type { FtpReadStream, FtpStats, FtpWriteStream } from './api/file-system';
export type { ListEntry, Logger } from './api/options';
export type { CommandReply, FileContents, LogFields, ResolvedPath } from './api/payloads';
export type { ServerStats, TransferInfo, TransferState } from './api/payloads';
export type { QueuedUpload, UploadQueueOptions } from './api/queue';
export type { RefusalReason } from './api/refusal';
export type {
  Account,
  AuthorizeRequest,
  CommandRequest,
  ConnectionErrorEvent,
  ConnectionEvent,
  CustomCommand,
  FtpConnection,
  FtpServerOptions,
  KeyLoginRequest,
  LoginEvent,
  LoginRequest,
  PathEvent,
  Protocol,
  RenameEvent,
  StartOptions,
  TransferEvent,
  TransferProgressEvent,
  UploadEvent,
  VirtualFolder,
} from './api/server';
export type { HostKey, PublicKey } from './api/sftp';
export { LogLevel, RefusalError };

export type FtpServer<Own extends api.Account = api.Account> = api.FtpServer<Own>;
export const FtpServer = FtpServerClass;

const { ERROR, WARN, INFO, DEBUG, TRACE } = LogLevel;
export const LOG_LEVELS = { ERROR, WARN, INFO, DEBUG, TRACE } as const;

export default { FtpServer, LOG_LEVELS, RefusalError };
