const REQUESTS_AT_ONCE = 8;

/** After a failure it starts nothing more, and rejects only once the rest have settled, so that clean-up is safe. */
export async function inParallel<Item>(items: Item[], action: (item: Item) => Promise<void>): Promise<void> {
  const queue = items.values();
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    for (const item of queue) {
      if (failures.length > 0) return;
      await action(item).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: REQUESTS_AT_ONCE }, work));
  if (failures.length > 0) throw failures[0];
}
