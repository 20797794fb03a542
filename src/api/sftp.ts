/** A private key, as the text of its file, or with the passphrase that opens it. */
export type HostKey = string | Buffer | { key: string | Buffer; passphrase?: string | Buffer };

/** The public key that an SFTP client wants to log in with. */
export interface PublicKey {
  /** `ssh-ed25519`, `ssh-rsa`, or `ecdsa-sha2-nistp256`, `384` or `521`. */
  readonly type: string;
  /** The key in SSH's binary form. */
  readonly data: Buffer;
  /** As `ssh-keygen -l` prints it: `SHA256:` and 43 characters. */
  readonly fingerprint: string;
  /**
   * Whether this key is among the lines of an `authorized_keys` file. A line with an option that would restrict an
   * SFTP login, such as `from=` or `command=`, does not match, since the restriction would not be applied.
   */
  matches(authorizedKeys: string | Buffer | readonly string[] | null | undefined): boolean;
  /** The key as a line for `authorized_keys`. */
  toString(): string;
}
