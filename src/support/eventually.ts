import { isThenable } from './errors';

/** A value, or a promise of one. Steps that seldom wait return this, because each promise saved speeds up small transfers. */
export type Eventually<Value> = Value | Promise<Value>;

/** Like `then`, but runs synchronously if the value is not a promise. */
export function andThen<Value, Result>(
  value: Eventually<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  return isThenable<Value>(value) ? value.then(next) : next(value);
}
