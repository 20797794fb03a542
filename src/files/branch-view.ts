import { posix } from 'node:path';
import type { Branch } from '../core/folder-tree';
import { toFailure } from '../core/failure';
import type { Directory, Entry } from '../storage/storage';
import { foldName } from '../support/paths';
import { newInfo } from './private-files';
import type { View } from './view';

export type Browser = Pick<View, 'examine' | 'enter' | 'list' | 'noteMissing'>;

/** How a virtual folder, or a folder above one, looks. It is there whatever its storage holds, and so are those in it. */
export function branchView({ children }: Branch, view: View): Browser {
  const info = newInfo(true, 0);
  const own = new Map<string, Entry>();
  for (const { path, folder } of children.values())
    own.set(posix.basename(path), { name: posix.basename(path), info, permissions: folder.policy.permissions });
  return {
    examine: () => Promise.resolve(info),
    enter: () => Promise.resolve(),
    async list(target): Promise<Directory> {
      const stored = await view.list(target).catch((error: unknown) => {
        if (!['missing', 'not-a-folder'].includes(toFailure(error).kind)) throw error;
      });
      const describe = async (names: string[]): Promise<Entry[]> => {
        const found = (await stored?.describe(names.filter((name) => !own.has(name)))) ?? [];
        const byName = new Map(found.map((entry) => [entry.name, entry]));
        return names.flatMap((name) => own.get(name) ?? byName.get(name) ?? []);
      };
      const others = stored?.names.splice(0).filter((name) => !children.has(foldName(name))) ?? [];
      return { names: [...own.keys(), ...others], describe };
    },
  };
}
