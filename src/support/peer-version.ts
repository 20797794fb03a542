interface Peer {
  name: string;
  needed: string;
  /** Loads the package.json of the installed version. */
  manifest: () => unknown;
  risk: string;
}

/**
 * The peer ranges are open, so that no version in an application blocks the installation. A program that runs on an
 * old one must also keep running, so this warns and does not throw.
 */
export function warnOfOldPeer({ name, needed, manifest, risk }: Peer): void {
  let installed: string;
  try {
    installed = String((manifest() as { version: unknown }).version);
  } catch {
    // A bundle may have left the file out.
    return;
  }
  if (installed.localeCompare(needed, 'en', { numeric: true }) >= 0) return;
  const message = `ftpd needs ${name} ${needed} or later, but ${installed} is installed. ${risk}`;
  process.emitWarning(message, { code: 'FTPD_OLD_PEER' });
}
