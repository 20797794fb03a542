// The one way to bound how many tasks run at once. `async` loads on first use, so that programs start sooner.
import type { QueueObject } from 'async';

type Task = (done: () => void) => void;
type Queue = QueueObject<Task> & { process(): void };

/** Runs at most so many tasks at a time, and the others in the order in which they came. */
export class Limiter {
  private queue?: Queue;

  constructor(private readonly atOnce: number) {}

  get isIdle(): boolean {
    return this.queue?.idle() ?? true;
  }

  /** With `unshift`, the task goes ahead of those that wait. */
  run<Result>(task: () => Promise<Result>, join: 'push' | 'unshift' = 'push'): Promise<Result> {
    return new Promise((resolve, reject) => {
      const queue = (this.queue ??= createQueue(this.atOnce));
      void queue[join]((done) => void (async () => task())().finally(done).then(resolve, reject));
      // The queue would start the task from the global queueMicrotask, which a program's tests may have faked.
      queue.process();
    });
  }
}

/** Keeps the order. After a failure it starts nothing more, and rejects only once the rest have settled, so that clean-up is safe. */
export async function mapLimited<Item, Result>(
  items: Item[],
  atOnce: number,
  action: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const mapLimit = require('async/mapLimit') as typeof import('async').mapLimit;
  const failures: unknown[] = [];
  const results = await mapLimit(items, atOnce, async (item: Item) =>
    failures.length > 0 ? undefined : action(item).catch((error: unknown) => failures.push(error)),
  );
  if (failures.length > 0) throw failures[0];
  return results as Result[];
}

function createQueue(atOnce: number): Queue {
  const queue = require('async/queue') as typeof import('async').queue;
  return queue<Task>((start, done) => start(done), atOnce) as Queue;
}
