// Decodes the bytes of a command's argument into text.
import { LogLevel } from '../api/options';
import type { Parts } from './commands/command';
import { FtpError } from './wire/reply';

export function decodeArgument(
  { parameters: { spelling }, client }: Pick<Parts, 'parameters' | 'client'>,
  bytes: string,
): string {
  const { codec } = spelling;
  const text = spelling.decode(bytes);
  if (text === undefined) {
    client.log(LogLevel.WARN, `The client has sent text that is not ${codec.name}. Check the encoding option.`);
    throw new FtpError(
      501,
      `That is not valid ${codec.name}. The server's encoding option sets the encoding of names.`,
    );
  }
  if (spelling.codec !== codec) {
    client.log(
      LogLevel.WARN,
      `The client's names are not UTF-8, and are read as ${spelling.codec.name}. If they come out garbled, set the encoding option.`,
    );
  }
  return text;
}

/**
 * A client that follows Telnet's rules sends the letter 0xFF twice, while any other client means two letters by that.
 * If a file exists only under the name with both letters, this client does not follow Telnet. Returns undefined if the
 * name has no such pair.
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
