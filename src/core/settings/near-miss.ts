// Options and accounts may carry fields of the application's own, so an unknown name is no error. But a misspelt name
// would be ignored in the same way, and a misspelt restriction would then grant everything.
import { findSimilar } from '../../support/spelling';
import { isObject, type Check } from './checks';

/** What other servers call some of the options. */
const OTHER_NAMES: Record<string, string> = {
  tls: 'tlsOptions',
  ssl: 'tlsOptions',
  sslOptions: 'tlsOptions',
  auth: 'authenticate',
  authentication: 'authenticate',
  authorization: 'authorize',
  onUpload: 'afterUpload',
  queue: 'uploadQueue',
  readOnly: 'permissions',
  pasvUrl: 'pasvHost',
  pasvAddress: 'pasvHost',
  pasvMin: 'pasvPortRangeStart',
  pasvMax: 'pasvPortRangeEnd',
  pasvRange: 'pasvPortRangeStart',
  pasvPortRange: 'pasvPortRangeStart',
};

export interface NearMiss {
  field: string;
  meant: string;
}

/** The known name that an unknown field was probably meant to be. */
export function findMeant(field: string, known: readonly string[]): string | undefined {
  if (known.includes(field)) return undefined;
  const otherName = findSimilar(field, Object.keys(OTHER_NAMES));
  return findSimilar(field, known) ?? known.find((name) => otherName && name === OTHER_NAMES[otherName]);
}

/** A field is no mistake if it is switched off, or if the right name stands beside it. */
export function isMistake({ field, meant }: NearMiss, given: object): boolean {
  const value: unknown = Reflect.get(given, field);
  return value != null && value !== false && Reflect.get(given, meant) == null;
}

export function findNearMisses(given: object, known: readonly string[]): NearMiss[] {
  return Object.keys(given).flatMap((field) => {
    const meant = findMeant(field, known);
    return meant && isMistake({ field, meant }, given) ? { field, meant } : [];
  });
}

export function describeNearMiss({ field, meant }: NearMiss): string {
  return `'${field}' is ignored. Did you mean '${meant}'?`;
}

/** For an error that says that something is missing: the sentences about fields that may be the reason. */
export function suggestions(given: object, known: readonly string[]): string {
  return findNearMisses(given, known)
    .map((nearMiss) => `. ${describeNearMiss(nearMiss)}`)
    .join('')
    .replaceAll('?.', '?');
}

/** The first field that is nearly the name of an absent restriction, and has a value that the restriction would take. */
export function findMisspeltRestriction(
  restrictions: Record<string, Check<unknown>>,
  given: object,
): (NearMiss & { sentence: string }) | undefined {
  for (const field of Object.keys(given)) {
    // Most accounts have only these.
    if (field === 'root' || field === 'cwd' || field === 'fs' || Object.hasOwn(restrictions, field)) continue;
    const meant = findSimilar(field, Object.keys(restrictions));
    if (meant === undefined || Reflect.get(given, meant) != null) continue;
    const value: unknown = Reflect.get(given, field);
    // An empty list, like `perms: []` of a database row, would fit any restriction that takes a list.
    if (isObject(value) && Object.keys(value).length === 0) continue;
    if (restrictions[meant]?.accept(value) === undefined) continue;
    return { field, meant, sentence: `'${field}' would be ignored. It should be '${meant}'.` };
  }
  return undefined;
}
