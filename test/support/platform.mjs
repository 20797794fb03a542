import fs from 'node:fs';

export const IS_WINDOWS = process.platform === 'win32';

/** For a test of what Windows lacks: signals, `sh`, modes, FIFOs, links without a privilege, or any character in a name. */
export const itOnPosix = (...args) => (IS_WINDOWS ? it.skip : it)(...args);

/** A custom file system gets its paths with the separator of the platform. */
export const withSlashes = (path) => (IS_WINDOWS ? path.replaceAll('\\', '/') : path);

/** Windows cannot count them. A file left open shows there when its scratch folder cannot be removed. */
export const openDescriptors = () => (IS_WINDOWS ? undefined : fs.readdirSync('/dev/fd').length);
