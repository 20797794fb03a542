const pending = [];

/** Runs `action` when the current test ends, last added first. */
export function afterTest(action) {
  pending.push(action);
}

export async function runCleanUps() {
  while (pending.length > 0) await pending.pop()();
}
