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

/** Moves `item` to `index`. To add one, first call `list.set(id, item)`. */
export function place(list: Y.Map<Item>, item: Item, index: number): void {
  const others = items(list).filter((other) => other !== item);
  const low = index > 0 ? orderOf(others[index - 1]!) : "";
  const high = others.slice(index).map(orderOf).find((order) => order > low);
  let order = "";
  for (let i = 0, bounded = high !== undefined; ; i++) {
    const below = low.charCodeAt(i) || 32;
    const above = bounded ? high!.charCodeAt(i) : 127;
    order += String.fromCharCode(above - below > 1 ? (below + above) >> 1 : below);
    if (!(above - below <= 1)) break;
    bounded &&= above === below;
  }
  item.set("$order", order);
}
