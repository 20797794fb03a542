// A list of calls is plain data, so it can go to another thread in one message.
import fs from 'node:fs';

export type FileCall =
  | [name: 'link' | 'rename', from: string, to: string]
  | [name: 'unlink' | 'statfs', path: string]
  | [name: 'access', path: string, mode: number]
  | [name: 'writeFile', path: string, text: string];

/** Makes the calls one after another, stops at the first that fails, and resolves to the result of the last. */
export type RunFileCalls = (calls: FileCall[]) => Promise<unknown>;

export const runFileCalls: RunFileCalls = (calls) =>
  new Promise((resolve, reject) => {
    let index = 0;
    const next = (error: Error | null, result?: unknown): void => {
      const call = calls[index++];
      if (error) reject(error);
      else if (!call) resolve(result);
      else Reflect.apply(fs[call[0]], fs, [...call.slice(1), next]);
    };
    next(null);
  });
