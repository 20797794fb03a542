import { Connection } from '../../core/connection';
import type { Arrival } from '../../core/front-end';
import type { Hub } from '../../core/hub';
import { BUILT_IN_COMMANDS } from '../../ftp/commands/table';
import type { Controls } from '../../ftp/dialect';
import { builtInMethods } from './overrides';

const CONTROLS = Symbol('controls');

/** An FTP connection, with `respond` and a `_command_` method for each verb, which programs call and replace. */
export class NodeftpdConnection extends Connection {
  declare private readonly [CONTROLS]: Controls;

  constructor(hub: Hub, arrival: Arrival, controls: Controls) {
    super(hub, arrival);
    Object.defineProperty(this, CONTROLS, { value: controls });
  }

  static {
    for (const { verb } of BUILT_IN_COMMANDS) {
      const method = function (this: NodeftpdConnection, argument: unknown): NodeftpdConnection {
        this[CONTROLS].invoke(verb, typeof argument === 'string' ? argument : '');
        return this;
      };
      const name = `_command_${verb}` as const;
      builtInMethods.set(verb, { name, method });
      Object.assign(this.prototype, { [name]: method });
    }
  }

  respond(line: string, callback?: (error?: Error | null) => void): void {
    const client = Connection.clientOf(this);
    this[CONTROLS].write(line, callback && ((error) => client.guard('A callback of respond()', () => callback(error))));
  }
}
