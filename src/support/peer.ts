import { isError } from './errors';

/** Loads an optional peer dependency, or says which package to install. */
export function requirePeer<Module>(name: string, entryPoint: string, load: () => Module): Module {
  try {
    return load();
  } catch (cause) {
    if (!(isError(cause) && cause.message.startsWith(`Cannot find module '${name}'`))) throw cause;
    throw new Error(`${entryPoint} needs the package ${name}. Install it with: npm install ${name}`, { cause });
  }
}
