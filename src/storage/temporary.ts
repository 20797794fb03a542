import { temporaryName } from '../protocol/paths';
import { randomToken } from '../support/random';

export function newTemporaryName(): string {
  return temporaryName(randomToken(16));
}
