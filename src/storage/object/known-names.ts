import { now } from '../../support/clock';
import { RecentMap } from '../../support/recent';
import { parentOf } from './keys';

const MOST_NAMES = 1000;
/** Long enough to get from one step of a command to the next, or from a failed CWD to its MKD. */
const RECENT_MS = 5000;

/** `empty` is a folder that was just made. */
type Sighting = 'nothing' | 'file' | 'empty';

/**
 * What one file system has seen, to save the requests that check whether a name may be written. It only ever lets a
 * write go ahead: a refusal, a `stat` and a listing always ask the store.
 */
export class KnownNames {
  private readonly folders = new RecentMap<string, true>(MOST_NAMES);
  private readonly recent = new RecentMap<string, { sighting: Sighting; time: number }>(MOST_NAMES);
  private lastFile = '';

  isFolder(key: string): boolean {
    return this.folders.has(key);
  }

  wasJustFree(key: string): boolean {
    const own = this.recall(key);
    if (own || this.isFolder(key)) return own === 'nothing';
    return foldersAbove(key).some((folder) => this.recall(folder) !== undefined);
  }

  allowsUpload(key: string, exclusive: boolean): boolean {
    if (this.wasJustFree(key)) return true;
    if (this.recall(key) === 'file') return !exclusive;
    // Whoever has found a name taken, and now asks for a new one beside it, has made that one up.
    const isBesideTaken = parentOf(this.lastFile) === parentOf(key) && this.recall(this.lastFile) === 'file';
    return exclusive && isBesideTaken && !this.isFolder(key);
  }

  saw(key: string, sighting: Sighting): void {
    if (sighting !== 'nothing') this.wrote(key);
    if (sighting === 'file') this.lastFile = key;
    if (sighting === 'empty') this.folders.set(key, true);
    else this.folders.delete(key);
    this.recent.set(key, { sighting, time: now() });
  }

  sawFolder(key: string): void {
    if (this.recall(key) !== 'empty') this.recent.delete(key);
    this.folders.set(key, true);
    for (const folder of foldersAbove(key)) {
      this.recent.delete(folder);
      this.folders.set(folder, true);
    }
  }

  /** Not a sighting, so the next upload of this name looks for itself. */
  wrote(key: string): void {
    this.sawFolder(parentOf(key));
    this.recent.delete(parentOf(key));
    this.recent.delete(key);
  }

  private recall(key: string): Sighting | undefined {
    const entry = this.recent.get(key);
    return entry && now() - entry.time < RECENT_MS ? entry.sighting : undefined;
  }
}

function foldersAbove(key: string): string[] {
  const folders: string[] = [];
  for (let folder = parentOf(key); folder; folder = parentOf(folder)) folders.push(folder);
  return folders;
}
