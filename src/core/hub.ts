import { LogLevel } from '../api/options';
import type { LogFields, ServerStats } from '../api/payloads';
import type { FtpServer } from '../api/server';
import { History } from '../files/history';
import { homeOf } from '../files/name';
import { Names } from '../files/names';
import { UploadQueue } from '../queue/upload-queue';
import { BackEnds } from '../storage/back-ends';
import { disk } from '../storage/disk/calls';
import { identifyOnDisk } from '../storage/disk/disk-storage';
import { RecentMap } from '../support/recent';
import { Tally } from '../support/tally';
import { isLogged, log } from './log';
import { LoginThrottle } from './login/throttle';
import { networkKey } from './network/addresses';
import { PeerFinder } from './network/peers';
import { commandName, Policy } from './policy';
import { RepeatLimit } from './repeat-limit';
import { AccountMisspellings } from './settings/account';
import type { Settings } from './settings/settings';

const MOST_ROOTS_REMEMBERED = 1000;
const MOST_HINTS_REMEMBERED = 10_000;

/** What all the clients of one server share, whichever listener and protocol they came by. */
export class Hub {
  readonly policy: Policy;
  readonly peers: PeerFinder;
  readonly throttle: LoginThrottle;
  readonly backEnds: BackEnds;
  readonly queue: UploadQueue | undefined;
  readonly names = new Names();
  readonly history = new History();
  /** What has been set aside after the faults of hooks. */
  readonly setAside = { files: 0, bytes: 0 };
  readonly misspellings = new AccountMisspellings((message) => log(this.server, LogLevel.ERROR, message));
  readonly loginsByName = new Tally();
  /** When each root on the disk was last seen to exist. */
  readonly knownRoots = new RecentMap<string, number>(MOST_ROOTS_REMEMBERED);
  readonly givenHints = new RecentMap<string, true>(MOST_HINTS_REMEMBERED);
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

  private readonly repeats = new RepeatLimit((message) => this.warn(message));
  /** The start is random, so that ids differ between the workers of a cluster and after a restart. */
  private lastId = Math.floor(Math.random() * 2 ** 32);

  constructor(
    readonly server: FtpServer,
    readonly settings: Settings,
  ) {
    const { freeLoginFailures, loginFailureDelay } = settings;
    const allowsRenames = (): boolean => server.options.allowedCommands?.map(commandName).includes('RNTO') ?? true;
    this.policy = new Policy(settings, undefined, settings.uploadQueue !== undefined && allowsRenames());
    this.queue =
      settings.uploadQueue &&
      new UploadQueue(settings.uploadQueue, {
        fsync: settings.fsyncUploads,
        needsApproval: settings.afterUpload !== undefined,
        log: (level, message) => log(server, level, message),
        // The queue's calls count as no load, so that a backlog alone does not start the disk thread, which takes memory.
        run: (calls) => this.backEnds.disk.runner.run('runFileCalls', [calls], 0),
        replace: disk.rename,
        holdName: (path, work) => {
          const { home, key } = identifyOnDisk(path);
          return this.names.holdIfFree({ home: homeOf(home), key }, work);
        },
      });
    const { followSymlinks, fsyncUploads } = settings;
    this.backEnds = new BackEnds({ followSymlinks, fsyncUploads, queue: this.queue });
    this.peers = new PeerFinder(settings.trustedProxies, settings.handshakeTimeout, (message) =>
      this.warnSparingly(message),
    );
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

  /** For a warning that anybody can cause again and again, and that belongs to no connection. */
  warnSparingly(message: string, address = ''): void {
    if (isLogged(this.server, LogLevel.WARN) && this.mayRepeat(address, message)) this.warn(message);
  }

  /** Somebody who is debugging wants every line. */
  mayRepeat(address: string, message: string): boolean {
    return this.server.debugging >= LogLevel.DEBUG || this.repeats.allows(networkKey(address), message);
  }

  nextConnectionId(): string {
    this.lastId = (this.lastId + 1) >>> 0;
    return this.lastId.toString(16).padStart(8, '0');
  }
}
