/** A map that makes room by forgetting what was set longest ago. */
export class RecentMap<Key, Value> extends Map<Key, Value> {
  constructor(
    private readonly capacity: number,
    private readonly onForgotten?: (value: Value) => void,
  ) {
    super();
  }

  override set(key: Key, value: Value): this {
    this.delete(key);
    if (this.size >= this.capacity) this.makeRoom();
    return super.set(key, value);
  }

  private makeRoom(): void {
    for (const [key, value] of this) {
      if (this.size < this.capacity) return;
      this.delete(key);
      this.onForgotten?.(value);
    }
  }
}
