import { StorageError } from '../storage';

/** Programs are given its `cause`, which has the shape of an error from Node's `fs`. */
export class FsError extends StorageError {
  constructor(code: string, text: string, options?: ErrorOptions) {
    const message = `${code}: ${text}`;
    super(code, message, Object.assign(new Error(message, options), { code }));
  }
}

export const taken = (key: string, cause?: unknown): FsError => new FsError('EEXIST', `${key} exists`, { cause });
export const missing = (key: string): FsError => new FsError('ENOENT', `${key} does not exist`);
export const isAFolder = (key: string): FsError => new FsError('EISDIR', `${key} is a folder`);
export const notAFolder = (key: string): FsError => new FsError('ENOTDIR', `${key} is not a folder`);
export const notEmpty = (key: string): FsError => new FsError('ENOTEMPTY', `${key} is not empty`);
export const stopped = (): FsError => new FsError('ECANCELED', 'The transfer was stopped');

/** A status of 200 proves little: S3 can follow it with an error, and a proxy can make it up. */
export function requireProof(proof: string | undefined, action: string): string {
  if (proof) return proof;
  throw new FsError('EIO', `The store's answer does not confirm ${action}`);
}
