import type * as Y from "yjs";

/** The value of a Counter. */
export const total = (counter: Y.Map<number>) => [...counter.values()].reduce((a, b) => a + b, 0);

export function add(counter: Y.Map<number>, amount: number): void {
  const own = String(counter.doc!.clientID);
  counter.set(own, (counter.get(own) ?? 0) + amount);
}
