import { LoginThrottle } from '../access/login-throttle';
import { PathClaims } from '../access/path-claims';
import { Policy } from '../access/policy';
import { LogLevel } from '../api/options';
import type { ServerStats } from '../api/payloads';
import type { FtpServer } from '../api/server';
import { PassivePorts } from '../data/passive-ports';
import { Certificates } from '../net/certificates';
import { PeerFinder } from '../net/peer';
import { reply, type Reply } from '../protocol/reply';
import type { Settings } from '../settings/settings';
import { SharedDisk } from '../storage/disk/disk-storage';
import { Tally } from '../support/tally';
import { log } from './log';

/** What the sessions of one server have in common. */
export class ServerState {
  /** Where the control port is, or last was. */
  boundAddress = '';
  readonly greeting: Reply;
  readonly policy: Policy;
  readonly peers: PeerFinder;
  readonly passivePorts: PassivePorts;
  readonly throttle: LoginThrottle;
  readonly certificates = new Certificates();
  readonly disk = new SharedDisk();
  readonly loginsByName = new Tally();
  readonly pathClaims = new PathClaims();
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
    const warn = (message: string): void => log(server, LogLevel.WARN, message);
    const lines = [settings.greeting].flat().join('\n').trimEnd().split(/\r?\n/);
    this.greeting = reply(220, lines.length > 1 ? lines : lines.join(''));
    this.policy = new Policy(settings);
    this.peers = new PeerFinder(settings.trustedProxies, settings.handshakeTimeout, warn);
    this.passivePorts = new PassivePorts(this.peers, settings.dataConnectionTimeout, warn);
    this.throttle = new LoginThrottle(settings.freeLoginFailures, settings.loginFailureDelay);
  }
}
