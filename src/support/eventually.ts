/** A value, or a promise of one. */
export type Eventually<Value> = Value | Promise<Value>;
