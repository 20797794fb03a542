import type { EventEmitter } from 'node:events';

type OtherListener = Parameters<EventEmitter['on']>[1];
type Listener<Self, Arguments> = Arguments extends unknown[] ? (this: Self, ...args: Arguments) => unknown : never;

/** An EventEmitter that knows the arguments of `Events`. Programs may still add events of their own. */
export interface TypedEmitter<Events> extends EventEmitter {
  on<Name extends keyof Events>(event: Name, listener: Listener<this, Events[Name]>): this;
  on(event: string | symbol, listener: OtherListener): this;
  once<Name extends keyof Events>(event: Name, listener: Listener<this, Events[Name]>): this;
  once(event: string | symbol, listener: OtherListener): this;
}
