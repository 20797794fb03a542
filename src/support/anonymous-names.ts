/** The usernames by which clients ask for an anonymous login. */
export const ANONYMOUS_NAMES = /^(anonymous|ftp)$/i;
