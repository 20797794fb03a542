import fc from 'fast-check';

const seed = Number(process.env.SEED ?? 22);

export const check = (property, numRuns = 1000) => fc.assert(property, { seed, numRuns });
export const bytes = (constraints) => fc.uint8Array(constraints).map((array) => Buffer.from(array));
export const cuts = fc.array(fc.nat(), { maxLength: 40 });

export function split(whole, positions) {
  const ends = [...positions.map((position) => position % (whole.length + 1)), whole.length].sort((a, b) => a - b);
  return ends.map((end, index) => whole.subarray(ends[index - 1] ?? 0, end));
}
