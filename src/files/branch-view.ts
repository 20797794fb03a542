import { posix } from 'node:path';
import type { Branch } from '../core/folder-tree';
import { toFailure } from '../core/failure';
import type { Directory, Entry, FileInfo } from '../storage/storage';
import { foldName } from '../support/paths';
import { newInfo } from './private-files';
import type { View } from './view';

export type Browser = Pick<View, 'examine' | 'enter' | 'list' | 'noteMissing'>;

/** How a virtual folder, or a folder above one, looks. It is there whatever its storage holds, and so are those in it. */
export function branchView(branch: Branch, view: View): Browser {
  const infoOf = ({ folder }: Branch): FileInfo => ({ ...newInfo(true, 0), permissions: folder.policy.permissions });
  const shown = [...branch.children.values()].filter(({ path, folder }) => !folder.policy.hides(path));
  const own = new Map(shown.map((child) => [posix.basename(child.path), infoOf(child)]));
  return {
    examine: () => Promise.resolve(infoOf(branch)),
    enter: () => Promise.resolve(),
    async list(target): Promise<Directory> {
      const stored = await view.list(target).catch((error: unknown) => {
        if (!['missing', 'not-a-folder'].includes(toFailure(error).kind)) throw error;
      });
      const describe = async (names: string[]): Promise<Entry[]> => {
        const found = (await stored?.describe(names.filter((name) => !own.has(name)))) ?? [];
        const byName = new Map(found.map((entry) => [entry.name, entry]));
        for (const [name, info] of own) byName.set(name, { name, info });
        return names.flatMap((name) => byName.get(name) ?? []);
      };
      const others = stored?.names.splice(0).filter((name) => !branch.children.has(foldName(name))) ?? [];
      return { names: [...own.keys(), ...others], describe };
    },
  };
}
