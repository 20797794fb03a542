// The worker thread: runs the jobs that it is sent, one after another, with blocking calls.
import fs from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { isError } from '../../support/errors';
import { StorageError } from '../storage';
import type { Answer, Counters, Request } from './job-runner';
import { runJob } from './jobs';

type Call = (...args: unknown[]) => unknown;

const { nextJob, calls } = workerData as Counters;

/** The callback form of a blocking call. */
function atOnce(blocking: Call): Call {
  return (...args) => {
    const done = args.pop() as Call;
    let result: unknown;
    Atomics.add(calls, 0, 1);
    try {
      result = blocking(...args);
    } catch (error) {
      return done(error);
    }
    return done(null, result);
  };
}

// This thread has an `fs` of its own. With it, a job ends before the next message is read.
for (const name of Object.keys(fs).filter((name) => `${name}Sync` in fs)) {
  Reflect.set(fs, name, atOnce(Reflect.get(fs, `${name}Sync`) as Call));
}
Reflect.set(fs.realpath, 'native', atOnce(fs.realpathSync.native as Call));
// Missing files are an everyday matter, and nobody sees these traces.
Error.stackTraceLimit = 0;

async function serve(requests: Request[]): Promise<void> {
  for (const [id, name, ...args] of requests) {
    const isRecalled = Atomics.compareExchange(nextJob, 0, BigInt(id), BigInt(id + 1)) !== BigInt(id);
    if (isRecalled) continue;
    // Each answer leaves at once, since the next job may hang.
    try {
      parentPort?.postMessage([id, await runJob(name, args)] satisfies Answer);
    } catch (error) {
      const { code, message, cause } = StorageError.from(error);
      const failure = { code, message, cause: isError(cause) ? Object.fromEntries(Object.entries(cause)) : undefined };
      parentPort?.postMessage([id, undefined, failure] satisfies Answer);
    }
  }
}

parentPort?.on('message', (requests: Request[]) => void serve(requests)).postMessage('ready');
