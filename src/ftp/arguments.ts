// From the bytes behind a verb to the text that they mean.
import { LogLevel } from '../api/options';
import type { Parts } from './commands/command';
import { FtpError } from './wire/reply';

export function decodeArgument(
  { parameters: { spelling }, visitor }: Pick<Parts, 'parameters' | 'visitor'>,
  bytes: string,
): string {
  const { codec } = spelling;
  const text = spelling.decode(bytes);
  if (text === undefined) {
    visitor.log(LogLevel.WARN, `The client has sent text that is not ${codec.name}. Check the encoding option.`);
    throw new FtpError(
      501,
      `That is not valid ${codec.name}. The server's encoding option sets the encoding of names.`,
    );
  }
  if (spelling.codec !== codec) {
    visitor.log(
      LogLevel.WARN,
      `The client's names are not UTF-8, and are read as ${spelling.codec.name}. If they come out garbled, set the encoding option.`,
    );
  }
  return text;
}

/**
 * A pair of 0xFF bytes is one letter from a client that follows Telnet's rules, and two from any other. A name that
 * exists only with both letters shows that this client is one of the others. Gives nothing if there is nothing to decide.
 */
export function settleDoubling(
  parts: Pick<Parts, 'parameters' | 'identity'>,
  bytes: string,
): Promise<void> | undefined {
  const { spelling } = parts.parameters;
  const readings = spelling.readingsOf(bytes);
  const files = readings && parts.identity.login?.files;
  if (!readings || !files) return undefined;
  return Promise.all([files.peek(readings.plain), files.peek(readings.doubled)]).then(([hasPlain, hasDoubled]) => {
    if (hasPlain && !hasDoubled) spelling.noteThatClientDoesNotDouble();
  });
}
