import { nextTurn } from './waiting';

const ITEMS_SORTED_AT_ONCE = 8192;
const ITEMS_MERGED_PER_TURN = 32768;

/** A stable sort that yields to the event loop, so that a huge directory does not freeze the application. */
export async function sortInTurns(items: number[], compare: (a: number, b: number) => number): Promise<number[]> {
  if (items.length <= ITEMS_SORTED_AT_ONCE) return items.sort(compare);
  const middle = items.length >> 1;
  const left = await sortInTurns(items.slice(0, middle), compare);
  await nextTurn();
  const right = await sortInTurns(items.slice(middle), compare);
  await nextTurn();

  const merged: number[] = [];
  for (let l = 0, r = 0; ;) {
    const a = left[l];
    const b = right[r];
    if (a === undefined || b === undefined) return merged.concat(left.slice(l), right.slice(r));
    if (compare(a, b) > 0) {
      merged.push(b);
      r++;
    } else {
      merged.push(a);
      l++;
    }
    if (merged.length % ITEMS_MERGED_PER_TURN === 0) await nextTurn();
  }
}
