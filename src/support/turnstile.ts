/** Lets a fixed number of tasks run at once, and the others in the order that they came. */
export class Turnstile {
  private readonly waiting: (() => void)[] = [];

  constructor(private places: number) {}

  async pass<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.places > 0) this.places--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await task();
    } finally {
      const admitNext = this.waiting.shift();
      if (admitNext) admitNext();
      else this.places++;
    }
  }
}
