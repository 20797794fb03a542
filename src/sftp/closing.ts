import { Failure } from '../core/failure';

/** What a client may still ask for once its connection is to be closed. */
export class Closing {
  /** Set from then on. */
  reason?: string;
  private paths?: readonly string[];

  /** Nothing more can be opened. */
  begin(reason: string): void {
    this.reason = reason;
  }

  /** Only these files can still be used. Otherwise one open file would let a client keep rights that it has lost. */
  restrict(reason: string, paths: readonly string[]): void {
    this.reason = reason;
    this.paths = this.paths?.filter((path) => paths.includes(path)) ?? paths;
  }

  permitOpening(): void {
    if (this.reason) throw new Failure('busy', { message: this.reason });
  }

  permit(path: string): void {
    if (this.paths && !this.paths.includes(path)) throw new Failure('busy', { message: this.reason });
  }
}
