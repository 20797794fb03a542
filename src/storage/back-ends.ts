import type { FtpFileSystem } from '../api/file-system';
import { CustomStorage, type CustomOptions } from './custom/custom-storage';
import { Habits } from './custom/habits';
import type { Borders } from './disk/confinement';
import { Disk } from './disk/disk-storage';
import { isRealDisk } from './disk/recognise';
import type { Storage, StorageOptions } from './storage';

const faces = new WeakMap<object, { methods: [string, unknown][]; below: (root: string) => Storage }>();

/** Says that an `fs` object only passes its calls on to a storage, for as long as no program replaces one of its methods. */
export function registerFace(fs: object, below: (root: string) => Storage): void {
  faces.set(fs, { methods: Object.entries(fs), below });
}

export function storageBehind(fs: object, root: string): Storage | undefined {
  const face = faces.get(fs);
  return face?.methods.every(([name, method]) => Reflect.get(fs, name) === method) ? face.below(root) : undefined;
}

/** The one place where a server finds the storage behind an `fs` object. */
export class BackEnds {
  readonly disk: Disk;
  private readonly habits = new Habits();

  constructor(options: StorageOptions) {
    this.disk = new Disk(options);
  }

  find(fs: Partial<FtpFileSystem>, root: string, options: CustomOptions, borders?: Borders): Storage {
    if (isRealDisk(fs)) return this.disk.below(root, borders);
    return storageBehind(fs, root) ?? new CustomStorage(fs, root, options, this.habits.of(fs));
  }
}
