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
    for (const [oldestKey, oldest] of this) {
      if (this.size < this.capacity) break;
      this.delete(oldestKey);
      this.onForgotten?.(oldest);
    }
    return super.set(key, value);
  }
}
