// TYPE A conversion. Latin-1 maps each byte to one character and back, so nothing but line ends can change.
import type { Batches } from '../../support/batches';

export function toCrlf(batches: Batches): Batches {
  return convert(batches, (text) => text.replace(/\r?\n/g, '\r\n'));
}

export function toLf(batches: Batches): Batches {
  return convert(batches, (text) => text.replaceAll('\r\n', '\n'));
}

async function* convert(batches: Batches, replace: (text: string) => string): AsyncGenerator<Buffer[]> {
  // A CR at the end of a batch waits, since its LF may open the next.
  let heldBack = '';
  for await (const batch of batches) {
    const text = heldBack + Buffer.concat(batch).toString('latin1');
    heldBack = text.endsWith('\r') ? '\r' : '';
    yield [Buffer.from(replace(heldBack ? text.slice(0, -1) : text), 'latin1')];
  }
  if (heldBack) yield [Buffer.from(heldBack)];
}
