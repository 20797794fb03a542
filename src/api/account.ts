export const PERMISSIONS = ['list', 'read', 'write', 'overwrite', 'delete', 'rename', 'mkdir', 'chmod'] as const;
export type Permission = (typeof PERMISSIONS)[number];
export type Permissions = 'read-only' | 'upload-only' | 'drop-box' | readonly Permission[];

/** What `authorize` is asked about. `enter` is a change of directory, which needs no permission. */
export type Operation = Permission | 'enter';

/** Rules that the server sets for everyone and an account sets for itself. */
export interface AccessRules {
  /** Default: all but `chmod`. An account's value replaces the server's. */
  permissions?: Permissions;
  /** Every other verb gets 502. */
  allowedCommands?: readonly string[];
  /** These verbs, and their aliases, get 502. */
  deniedCommands?: readonly string[];
  /** Globs over FTP paths, case-blind. What they match can be neither seen nor touched. */
  deniedPaths?: readonly string[];
  /** Names under which an upload is not finished until it is renamed: `true` for the usual ones, or globs. */
  partialNames?: boolean | readonly string[];
  /** Create the root at login if it is missing. */
  createRoot?: boolean;
  /** Bandwidth of one connection. */
  maxBytesPerSecond?: number;
  /** Milliseconds without a command or a transfer before the connection is closed. 0 is never. */
  idleTimeout?: number;
}
