interface Running {
  paths: readonly string[];
  isChange: boolean;
  done: Promise<unknown>;
}

/**
 * Clients send requests without waiting for replies, and rely on those about one file taking effect in order. The
 * others run side by side, so that one slow hook or bucket call does not hold up the rest.
 */
export class RequestOrder {
  private readonly running = new Set<Running>();

  /** Runs `work` once the earlier requests that could affect it, or be affected, are over. */
  run<Result>(paths: readonly string[], isChange: boolean, work: () => Promise<Result>): Promise<Result> {
    const earlier: Promise<unknown>[] = [];
    for (const other of this.running) {
      if ((isChange || other.isChange) && paths.some((path) => other.paths.some((each) => areRelated(path, each)))) {
        earlier.push(other.done);
      }
    }
    return this.note(paths, isChange, earlier.length > 0 ? Promise.all(earlier).then(work) : work());
  }

  /** For a request that has an order of its own, but that later ones may have to wait for. */
  note<Result>(paths: readonly string[], isChange: boolean, result: Promise<Result>): Promise<Result> {
    const forget = (): void => void this.running.delete(entry);
    const entry = { paths, isChange, done: result.then(forget, forget) };
    this.running.add(entry);
    return result;
  }
}

function areRelated(one: string, other: string): boolean {
  return one === other || one.startsWith(`${other}/`) || other.startsWith(`${one}/`);
}
