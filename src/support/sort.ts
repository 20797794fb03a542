import { nextTurn } from './waiting';

const ITEMS_SORTED_AT_ONCE = 8192;
const ITEMS_MERGED_PER_TURN = 32768;

export interface Order {
  toKey: (item: string) => string;
  compare: (a: string, b: string) => number;
}

/** A stable sort that yields to the event loop, so that a huge directory does not freeze the application. */
export async function sortInTurns(items: string[], { toKey, compare }: Order): Promise<string[]> {
  const keys = items.map((item) => toKey(item));
  // Numbers, because an object for each item would double the memory.
  const indexes = items.map((_, index) => index);
  const sorted = await mergeSort(indexes, (a, b) => compare(keys[a] as string, keys[b] as string));
  return sorted.map((index) => items[index] as string);
}

async function mergeSort(items: number[], compare: (a: number, b: number) => number): Promise<number[]> {
  if (items.length <= ITEMS_SORTED_AT_ONCE) return items.sort(compare);
  const middle = items.length >> 1;
  const left = await mergeSort(items.slice(0, middle), compare);
  await nextTurn();
  const right = await mergeSort(items.slice(middle), compare);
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
