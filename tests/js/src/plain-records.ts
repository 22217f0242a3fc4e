// A plain `{key, val}` record in a `Y.Array`, as YKeyValue keeps them.

import { isDeepStrictEqual } from "node:util";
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
  notANumber: NaN,
  infinite: -Infinity,
  bigint: 2n ** 60n + 1n,
  nested: { missing: undefined },
};

export function writePlainRecord(peer: YjsPeer) {
  const val = { ...awkward, count: 1, list: [undefined, { missing: undefined }] };
  peer.root.set("records", Y.Array.from([{ key: "k", val }]));
  return peer.takeUpdate();
}

/** The names of what differs from the record with a count of 2 and one more item in its list. */
export function comparePlainRecord(peer: YjsPeer) {
  const records = (peer.root.get("records") as Y.Array<{ key: string; val: object }>).toArray();
  if (records.length !== 1 || records[0]!.key !== "k") return ["the record"];
  const found = new Map(Object.entries(records[0]!.val));
  const expected = { ...awkward, count: 2, list: ["first", undefined, { missing: undefined }] };
  return Object.entries(expected)
    .filter(([name, value]) => !found.has(name) || !isDeepStrictEqual(found.get(name), value))
    .map(([name]) => name);
}
