import type * as Y from "yjs";

type Item = Y.Map<unknown>;

const orderOf = (item: Item) => String(item.get("$order") ?? "");
const compare = (a: string, b: string) => Number(a > b) - Number(a < b);

/** The items of a MovableList, in order. */
export function items(list: Y.Map<Item>): Item[] {
  return [...list]
    .sort(([a, x], [b, y]) => compare(orderOf(x), orderOf(y)) || compare(a, b))
    .map(([, item]) => item);
}

/** A key above `low`, and below `high` if there is room. It names this peer, so no other makes it. */
function between(low: string, high: string | undefined, peer: number): string {
  // Counting on from a key of our own keeps a run of insertions together.
  const count = /^\d{6}$/.test(low.slice(-6)) ? Number(low.slice(-6)) + 1 : Infinity;
  const next = low.slice(0, -6) + String(count).padStart(6, "0");
  const isOwn = low.slice(0, -6).endsWith(`.${peer}.`) && count < 1e6;
  if (isOwn && (high === undefined || next < high)) return next;

  let key = "";
  for (let i = 0, bounded = high !== undefined; ; i++) {
    const below = i < low.length ? low.charCodeAt(i) : 32;
    const above = bounded && i < high!.length ? high!.charCodeAt(i) : 127;
    const middle = (below + Math.min(above, 127)) >> 1;
    if (middle > below) return `${key}${String.fromCharCode(middle)}.${peer}.000000`;
    key += String.fromCharCode(below);
    bounded &&= above === below;
  }
}

/** Moves `item` to `index`. To add one, first call `list.set(id, item)`. */
export function place(list: Y.Map<Item>, item: Item, index: number): void {
  const others = items(list).filter((other) => other !== item);
  const moving = [item];
  const following = others.slice(index);
  const keyAfter = (low: string) => between(low, following[0] && orderOf(following[0]), list.doc!.clientID);
  let order = index > 0 ? orderOf(others[index - 1]!) : "";
  // Items that leave no room before them, as those with an equal key do, get new keys too.
  while (following[0] && keyAfter(order) >= orderOf(following[0])) moving.push(following.shift()!);
  list.doc!.transact(() => {
    for (const moved of moving) {
      order = keyAfter(order);
      moved.set("$order", order);
    }
  });
}

/** The value of a Counter. */
export const total = (counter: Y.Map<number>) => [...counter.values()].reduce((a, b) => a + b, 0);

export function add(counter: Y.Map<number>, amount: number): void {
  const own = String(counter.doc!.clientID);
  counter.set(own, (counter.get(own) ?? 0) + amount);
}
