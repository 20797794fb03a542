import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Limiter } from '../support/limiter';
import type { Output } from './output';
import { plainReason } from './usage-error';

const LOOK_EVERY_MS = 500;

interface Reloadable {
  name: string;
  files: string[];
  /** Keeps what it had if it rejects. */
  load: () => Promise<void>;
  /** The state of the files just before they were last read. */
  loadedVersion: string;
}

/** Loads things again on SIGHUP, and when their files change, which is the only way on Windows. */
export class Reloader {
  private readonly things: Reloadable[] = [];
  // One after another, so that an older reading of the files cannot win.
  private readonly limiter = new Limiter(1);

  constructor(private readonly output: Output) {}

  /** Call it before the files are first read, so that no change is missed. */
  async add(name: string, files: string[], load: () => Promise<void>): Promise<void> {
    this.things.push({ name, files, load, loadedVersion: await versionOf(files) });
  }

  start(): void {
    // On Windows, SIGHUP means that the console is closing.
    if (process.platform !== 'win32') process.on('SIGHUP', () => void this.limiter.run(() => this.reload(this.things)));
    for (const thing of this.things) void this.watch(thing);
  }

  /** Polls, because events are lost when an editor replaces a file, a link is repointed or the disk is remote. */
  private async watch(thing: Reloadable): Promise<never> {
    for (let previous = thing.loadedVersion; ;) {
      await sleep(LOOK_EVERY_MS, undefined, { ref: false });
      const version = await versionOf(thing.files);
      // A change must have come to rest, or half a file could be read, or a new certificate with the old key.
      if (version === previous && version !== thing.loadedVersion) await this.limiter.run(() => this.reload([thing]));
      previous = version;
    }
  }

  private async reload(things: Reloadable[]): Promise<void> {
    const reloaded: string[] = [];
    for (const thing of things) {
      thing.loadedVersion = await versionOf(thing.files);
      try {
        await thing.load();
        reloaded.push(thing.name);
      } catch (error) {
        this.output.log('error', `Keeping the old ${thing.name}. ${plainReason(error)}`, { event: 'reload-failed' });
      }
    }
    this.output.log('info', `Reloaded: ${reloaded.join(', ') || 'nothing'}`, { event: 'reload' });
  }
}

async function versionOf(files: string[]): Promise<string> {
  const all = await Promise.all(files.map((file) => stat(file).catch(() => undefined)));
  // A pipe, as from `--users <(…)`, can be read only once.
  return all.map((stats) => stats?.isFile() && [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs]).join();
}
