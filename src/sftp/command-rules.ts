import type { FtpConnection } from '../api/server';
import { Failure } from '../core/failure';
import type { Identity } from '../core/login/identity';

/** The FTP verbs that do what each kind of request does. */
const VERBS = {
  examine: ['SIZE', 'MDTM', 'MLST', 'LIST', 'MLSD'],
  list: ['LIST', 'NLST', 'MLSD'],
  download: ['RETR'],
  upload: ['STOR'],
  append: ['APPE'],
  delete: ['DELE'],
  'make a folder': ['MKD'],
  'remove a folder': ['RMD'],
  'rename from': ['RNFR'],
  'rename to': ['RNTO'],
  'set a time': ['MFMT'],
  'set a mode': ['SITE CHMOD'],
};
export type Action = keyof typeof VERBS;

/** Whether the program has put a handler of its own in the place of the verb's. */
export type IsReplaced = (connection: FtpConnection, verb: string) => boolean;

/** A program can restrict FTP by its verbs. An SFTP listener must not be a way around that. */
export class CommandRules {
  constructor(
    private readonly identity: Identity,
    private readonly isReplaced: IsReplaced,
  ) {}

  allows(action: Action): boolean {
    return this.findObstacle(action) === undefined;
  }

  require(action: Action): void {
    const obstacle = this.findObstacle(action);
    if (obstacle) throw new Failure('denied', { explanation: `Refused to ${action} over SFTP, ${obstacle}` });
  }

  /** A handler of the program's own may be a guard, and cannot run without an FTP client. */
  findReplaced(verbs: readonly string[]): string | undefined {
    const verb = verbs.find((each) => this.isReplaced(this.identity.client.connection, mainVerbOf(each)));
    return verb && `since the program has its own handler for ${verb}, which only FTP can run`;
  }

  private findObstacle(action: Action): string | undefined {
    const isOpen = (verb: string): boolean => this.identity.allowsCommand(verb, mainVerbOf(verb));
    if (!VERBS[action].some(isOpen)) return 'by the allowedCommands or deniedCommands option';
    return this.findReplaced(action === 'append' ? ['APPE', 'STOR'] : VERBS[action]);
  }
}

function mainVerbOf(verb: string): string {
  return verb.startsWith('SITE ') ? 'SITE' : verb;
}
