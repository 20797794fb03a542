import type { Config } from './config-file';
import type { Flags } from './flags';
import { findScriptProblem } from './hook-scripts';
import type { Warn } from './usage-error';

/** Warns of settings that let the server start, and would fail or do nothing only when a client comes. */
export function warnAtStart(flags: Flags, options: Config, warn: Warn): void {
  for (const line of flags.misspeltVariables()) warn(line);

  const problem = findScriptProblem(flags.text('on-upload') ?? '');
  if (problem) warn(`The ${flags.source('on-upload')} command will fail: ${problem}`);

  if (options.pasvHost === '0.0.0.0') {
    const source = flags.text('pasv-host') ? flags.source('pasv-host') : '"pasvHost"';
    warn(
      `${source} 0.0.0.0 has no effect. Give the address at which clients reach this server, such as its public one. ` +
        'To listen on every interface, use --host 0.0.0.0',
    );
  }
}
