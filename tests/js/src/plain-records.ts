// A plain `{key, val}` record in a `Y.Array`, as YKeyValue keeps them, and one under a key of a map.

import { inspect } from "node:util";
import * as Y from "yjs";
import type { YjsPeer } from "./yjs-peer.js";

/** Members that JSON has no form for, or that a round trip through it could change. */
const awkward = {
  missing: undefined,
  nothing: null,
  bytes: new Uint8Array([1, 2]),
  large: 1e18,
  huge: 1e300,
  fraction: 0.1,
  minusZero: -0,
  notANumber: NaN,
  infinite: -Infinity,
  smallBigint: 5n,
  bigint: 2n ** 60n + 1n,
  largestBigint: 2n ** 63n - 1n,
  nested: { z: 1, missing: undefined, a: 7n },
};

export function writePlainRecord(peer: YjsPeer) {
  const val = { count: 1, ...awkward, dropped: 1, list: [undefined, 3n, { n: 1, id: 4n }] };
  const records = [0, { key: "k", val }, 0];
  peer.root.set("records", Y.Array.from(records as object[]));
  peer.root.set("record", { key: "k", val });
  return peer.takeUpdate();
}

/** Unlike JSON, this shows a BigInt, minus zero and the order of an object's members. */
const show = (value: unknown) => inspect(value, { depth: null });

/** What each record is after the `updates`, beside what the test's patches should have made of it. */
export function comparePlainRecord(peer: YjsPeer, updates: string[]) {
  for (const update of updates) Y.applyUpdate(peer.root.doc!, Buffer.from(update, "base64"));
  const list = ["first", 3n, undefined, { n: 2, id: 4n }, "last"];
  const expected = { key: "k", val: { count: 2, ...awkward, list, added: true } };
  const records = peer.root.get("records") as Y.Array<unknown>;
  return { expected: show(expected), found: [show(records.get(1)), show(peer.root.get("record"))] };
}

export const showRoot = (peer: YjsPeer) => ({ map: show(peer.root.toJSON().map), list: show(peer.root.toJSON().list) });
