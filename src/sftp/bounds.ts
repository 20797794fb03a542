// What one client can make the server hold or do. docs/sftp.md lists those that a user can meet.
const KIB = 1024;
const MIB = 1024 * KIB;

/** As in OpenSSH, whose client then sends its largest requests. */
export const MOST_PACKET_BYTES = 256 * KIB;
export const MOST_DATA_BYTES = MOST_PACKET_BYTES - KIB;
export const MOST_PATH_BYTES = 4 * KIB;
/** 3,000 names in one reply break OpenSSH and curl. */
export const MOST_NAMES_IN_REPLY = 100;

// For each channel.
export const MOST_PENDING_REQUESTS = 64;
export const MOST_PENDING_BYTES = 2 * MIB;
/** With this much waiting to be parsed, the client gets no more window. */
export const FULL_BACKLOG_BYTES = MIB;
/** A full backlog, the 2 MiB window that ssh2 grants, and some slack. */
export const MOST_BACKLOG_BYTES = 4 * MIB;
/** With a packet size of 0, ssh2 would loop for ever. */
export const LEAST_CHANNEL_PACKET_BYTES = KIB;

// For each connection.
export const MOST_CHANNELS = 10;
/** More channels than this divide among them the pending bytes and the full backlog that this many would have. */
export const CHANNELS_AT_FULL_SHARE = 2;
/** What is left of those bounds, and of the one on unsent output, while the server's budget is tight. */
export const TIGHT_SHARE = 1 / 8;
export const MOST_HANDLES = 256;
/** While the server's budget is spent. */
export const FEWEST_HANDLES = 64;
/** About what storage holds for an open download. */
export const DOWNLOAD_HANDLE_BYTES = 64 * KIB;
export const MOST_EARLY_WRITE_BYTES = 16 * MIB;
export const MOST_SKIPPED_READ_BYTES = 8 * MIB;
/** While its open folders hold this many names, it can open no other of more than `FEW_NAMES`. */
export const MOST_NAMES_HELD = 200_000;
export const FEW_NAMES = 1000;
export const MOST_UNSENT_BYTES = 2 * MIB;

// For the whole server.
export const BUDGET = { tight: 32 * MIB, spent: 128 * MIB, outOfOrder: 80 * MIB, ordinaryGap: 4 * MIB };

// Before the login.
export const MOST_BYTES_BEFORE_LOGIN = 128 * KIB;
export const MOST_WRONG_PASSWORDS = 6;
/** Higher, since an agent offers every key that it has. */
export const MOST_LOGIN_REQUESTS = 32;
