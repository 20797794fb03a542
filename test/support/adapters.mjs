import fs from 'node:fs';

const METHODS =
  'stat readdir unlink rmdir rename mkdir open close createReadStream createWriteStream readFile writeFile';

/** A custom fs over the real disk, with nodeftpd's methods only. Each call is added to `calls`. */
export function diskAdapter(overrides = {}, calls = []) {
  const methods = METHODS.split(' ').map((name) => [
    name,
    (...args) => {
      calls.push([name, ...args.filter((arg) => typeof arg !== 'function')]);
      return fs[name](...args);
    },
  ]);
  return { ...Object.fromEntries(methods), ...overrides };
}

export function errno(code) {
  return Object.assign(new Error(`${code}: trouble in /srv/private`), { code });
}

/** A promise with its `resolve`, for holding an adapter or a hook at a known point. */
export function latch() {
  let open;
  const promise = new Promise((resolve) => (open = resolve));
  return Object.assign(promise, { open });
}
