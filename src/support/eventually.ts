import { isThenable } from './errors';

/** For a step of every transfer that seldom has to wait. Each promise that it spares is time saved on each small file. */
export type Eventually<Value> = Value | Promise<Value>;

/** Goes on at once if the value is there. */
export function andThen<Value, Result>(
  value: Eventually<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  return isThenable<Value>(value) ? value.then(next) : next(value);
}
