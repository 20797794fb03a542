export type TakeTurn = <Result>(task: () => Promise<Result>) => Promise<Result>;

/** Runs tasks in the order of their arrival, at most `atOnce` at a time. */
export function turns(atOnce: number): TakeTurn {
  const waiting: (() => void)[] = [];
  let free = atOnce;
  return async (task) => {
    if (free > 0) free--;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else free++;
    }
  };
}
