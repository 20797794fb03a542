import type { FtpServer } from '../index';
import type { Output } from './output';

export function drainOnSignals(output: Output, server: FtpServer, graceMs: number): void {
  let firstSignalAt: number | undefined;
  const stop = (): void => {
    // npm passes Ctrl-C on to a child that has had it from the terminal already.
    if (firstSignalAt !== undefined && performance.now() - firstSignalAt < 500) return;
    const isRepeat = firstSignalAt !== undefined;
    firstSignalAt ??= performance.now();
    const stopped = server.shutdown({ graceMs: isRepeat ? 0 : graceMs });
    const message = isRepeat ? 'Stopping now' : 'Stopping when transfers have finished. Signal again to stop now.';
    output.log('info', message, { event: 'stopping' });
    void stopped.then(() => process.stdout.write('', () => process.exit(0)));
  };
  const signals = process.platform === 'win32' ? ['SIGINT', 'SIGBREAK', 'SIGHUP'] : ['SIGINT', 'SIGTERM'];
  for (const signal of signals) process.on(signal, stop);
}
