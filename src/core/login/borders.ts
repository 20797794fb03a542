// Finds where a login's folders really are on the disk, so that no link can lead from one into another.
import { isInside } from '../../storage/disk/confinement';
import { isWithin } from '../../support/paths';
import { realPathOf } from '../../support/real-path';
import type { Folder } from '../folder-tree';

/** Takes the folders on the disk, outermost first, with their roots. Rejects if links make them overlap. */
export async function drawBorders(roots: Map<Folder, string>, followSymlinks: boolean): Promise<void> {
  const places = await Promise.all(
    [...roots].map(async ([folder, root]) => ({ folder, real: await realPathOf(root) })),
  );
  for (const { folder, real } of places) {
    const others = places.filter((other) => other.folder !== folder);
    const around = others.filter((other) => isInside(other.real, real));
    const isOwnHost = (other: Folder): boolean =>
      (other.host ?? other) === folder.host && isWithin(other.path, folder.path);
    const rival = around.find((other) => other.real === real || !isOwnHost(other.folder));
    if (rival) throw new Error(`Through a link, the folder '${folder.path}' overlaps '${rival.folder.path}'`);
    if (folder.host && around.length === 0 && !followSymlinks) {
      throw new Error(`The folder '${folder.path}' leads out of the root (the followSymlinks option allows that)`);
    }
    folder.borders = { own: real, others: others.map((other) => other.real) };
  }
}
