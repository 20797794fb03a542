import { LogLevel } from '../../api/options';
import type { ResolvedPath } from '../../api/payloads';
import type { Scope } from './scope';

export async function removeFile(scope: Scope, target: ResolvedPath): Promise<void> {
  const { visitor } = scope;
  await scope.storage.unlink(target.path);
  visitor.hub.authorship.noteChange(scope.placeOf(target));
  await visitor.announce('ftp:delete', scope.eventFor(target));
  scope.log(LogLevel.INFO, `Deleted ${target.path}`, { event: 'delete', path: target.path });
}
