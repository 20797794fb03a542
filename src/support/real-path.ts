import { lstat, readlink, realpath } from 'node:fs/promises';
import { isAbsolute, join, parse, resolve, sep } from 'node:path';

const MOST_LINKS = 40;

/** Follows a path one name at a time, as the system does, and goes on where a name is missing. */
export async function walk(path: string): Promise<{ steps: string[]; end: string }> {
  const steps: string[] = [];
  const ahead: string[] = [];
  let here = '';
  const turnInto = (next: string): void => {
    const { root } = parse(next);
    if (root) here = resolve(root);
    ahead.unshift(...next.slice(root.length).split(sep === '/' ? '/' : /[\\/]/));
  };
  turnInto(isAbsolute(path) ? path : sep === '/' ? `${process.cwd()}/${path}` : resolve(path));
  for (let links = 0, name; (name = ahead.shift()) !== undefined;) {
    const step = join(here, name);
    const stats = await lstat(step).catch(() => undefined);
    const destination = stats?.isSymbolicLink() && links++ < MOST_LINKS && (await readlink(step).catch(() => ''));
    if (destination) turnInto(destination);
    // Windows has a short name for each long one.
    else here = sep === '/' ? step : await realpath(step).catch(() => step);
    steps.push(destination ? step : here);
  }
  return { steps, end: here };
}

/** Also for a path that is not there yet, and for a link that leads to one. */
export function realPathOf(path: string): Promise<string> {
  return realpath(path).catch(async () => (await walk(path)).end);
}
