import { LogLevel } from '../api/options';
import type { LogFields, ServerStats } from '../api/payloads';
import type { FtpServer } from '../api/server';
import { Habits } from '../storage/custom/habits';
import { Disk } from '../storage/disk/disk-storage';
import { RecentMap } from '../support/recent';
import { Tally } from '../support/tally';
import { Authorship } from './files/authorship';
import { Claims } from './files/claims';
import { log } from './log';
import { LoginThrottle } from './login/throttle';
import { PeerFinder } from './network/peers';
import { Policy } from './policy';
import type { Settings } from './settings/settings';

const MOST_ROOTS_REMEMBERED = 1000;

/** What all the clients of one server share, whichever listener and protocol they came by. */
export class Hub {
  readonly policy: Policy;
  readonly peers: PeerFinder;
  readonly throttle: LoginThrottle;
  readonly disk: Disk;
  readonly habits = new Habits();
  readonly claims = new Claims();
  readonly authorship = new Authorship();
  readonly loginsByName = new Tally();
  /** When each root on the disk was last seen to exist. */
  readonly knownRoots = new RecentMap<string, number>(MOST_ROOTS_REMEMBERED);
  readonly stats: ServerStats = {
    activeConnections: 0,
    activeTransfers: 0,
    connections: 0,
    refusedConnections: 0,
    logins: 0,
    failedLogins: 0,
    uploads: 0,
    failedUploads: 0,
    downloads: 0,
    failedDownloads: 0,
    bytesUploaded: 0,
    bytesDownloaded: 0,
    errors: 0,
  };

  constructor(
    readonly server: FtpServer,
    readonly settings: Settings,
  ) {
    const { freeLoginFailures, loginFailureDelay } = settings;
    this.policy = new Policy(settings);
    this.disk = new Disk(settings);
    this.peers = new PeerFinder(settings.trustedProxies, settings.handshakeTimeout, (message) => this.warn(message));
    this.throttle = new LoginThrottle(freeLoginFailures, loginFailureDelay, (address) =>
      this.warn(
        `Slowing logins from ${address} to one every ${loginFailureDelay} ms, by the freeLoginFailures option`,
        { event: 'throttled' },
      ),
    );
  }

  warn(message: string, fields?: LogFields): void {
    log(this.server, LogLevel.WARN, message, undefined, fields);
  }
}
