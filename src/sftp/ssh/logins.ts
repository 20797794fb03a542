import type { AuthContext, AuthenticationType, KeyboardAuthContext, PublicKeyAuthContext } from 'ssh2';
import { toError } from '../../support/errors';
import { MOST_LOGIN_REQUESTS, MOST_WRONG_PASSWORDS } from '../bounds';
import { ClientKey } from './client-key';
import type { Transport } from './transport';

/** Who decides. Each method resolves to whether the answer is yes. */
export interface Doorkeeper {
  readonly takesPasswords: boolean;
  readonly takesKeys: boolean;
  logInWithPassword(username: string, password: string): Promise<boolean>;
  /** The client only asks whether it is worth signing with this key. */
  wouldTakeKey(username: string, key: ClientKey): Promise<boolean>;
  /** The client has proved that it holds the key. */
  logInWithKey(username: string, key: ClientKey): Promise<boolean>;
}

/** The login methods of RFC 4252 and RFC 4256, on one connection. */
export class Logins {
  private requests = 0;
  private wrongPasswords = 0;
  private isDeciding = false;

  constructor(
    private readonly transport: Transport,
    private readonly doorkeeper: Doorkeeper,
  ) {}

  handle(request: AuthContext): void {
    if (++this.requests > MOST_LOGIN_REQUESTS) {
      this.transport.drop(new Error(`more than ${MOST_LOGIN_REQUESTS} login requests`));
    } else if (this.isDeciding) {
      // ssh2 would forget the earlier request, whose login might still succeed.
      this.transport.drop(new Error('a login request before the answer to the last'));
    } else if (!this.methods.includes(request.method)) {
      request.reject(this.methods);
    } else if (request.method === 'password') {
      this.checkPassword(request, request.password);
    } else if (request.method === 'keyboard-interactive') {
      this.askForPassword(request);
    } else if (request.method === 'publickey') {
      this.checkKey(request);
    }
  }

  private get methods(): AuthenticationType[] {
    const { takesKeys, takesPasswords } = this.doorkeeper;
    return [
      ...(takesKeys ? (['publickey'] as const) : []),
      ...(takesPasswords ? (['password', 'keyboard-interactive'] as const) : []),
    ];
  }

  private askForPassword(request: KeyboardAuthContext): void {
    request.prompt([{ prompt: 'Password: ', echo: false }], (answers: unknown) => {
      // Anything else says that the client has gone on to another method.
      if (Array.isArray(answers)) this.checkPassword(request, answers.length === 1 ? answers[0] : undefined);
    });
  }

  /** In a request to change the password, `password` is an object. */
  private checkPassword(request: AuthContext, password: unknown): void {
    this.decide(request, async () => {
      if (typeof password === 'string' && (await this.doorkeeper.logInWithPassword(request.username, password))) {
        return true;
      }
      this.wrongPasswords++;
      return false;
    });
  }

  private checkKey(request: PublicKeyAuthContext): void {
    const { username, signature, blob, hashAlgo } = request;
    const key = ClientKey.read(request.key.algo, request.key.data);
    // The answer to a probe must repeat the algorithm that the client named, which ssh2 has replaced by `ssh-rsa`.
    if (hashAlgo) request.key.algo = hashAlgo.replace('sha', 'rsa-sha2-');
    this.decide(request, async () => {
      if (!key) return false;
      if (!signature) return this.doorkeeper.wouldTakeKey(username, key);
      if (!blob || !key.hasSigned(blob, signature, hashAlgo)) return false;
      return this.doorkeeper.logInWithKey(username, key);
    });
  }

  private decide(request: AuthContext, check: () => Promise<boolean>): void {
    this.isDeciding = true;
    check()
      .then((isAccepted) => {
        this.isDeciding = false;
        if (isAccepted) request.accept();
        else if (this.wrongPasswords < MOST_WRONG_PASSWORDS) request.reject(this.methods);
        else this.transport.drop(new Error(`${MOST_WRONG_PASSWORDS} wrong passwords`));
      })
      .catch((error: unknown) => this.transport.drop(toError(error)));
  }
}
