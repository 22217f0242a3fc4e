// An unmodified Loro client that reports all that its user could see go wrong. It takes one JSON
// command for each line of stdin, also while it has yet to join.

import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { LoroAdaptor, LoroEphemeralAdaptor } from "loro-adaptors/loro";
import { EphemeralStore, LoroDoc } from "loro-crdt";
import { LoroWebsocketClient } from "loro-websocket/client";
import { WebSocket } from "ws";

Object.assign(globalThis, { WebSocket });
const doc = new LoroDoc();
const root = doc.getMap("root");
const state = { joined: false, synced: false, drops: 0, refusals: 0 };

async function join(url: string) {
  const client = new LoroWebsocketClient({ url, onWsClose: () => state.drops++ });
  await client.waitConnected();
  const crdtAdaptor = new LoroAdaptor(doc, { onUpdateError: () => state.refusals++ });
  const room = await client.join({ roomId: "board", crdtAdaptor });
  await client.join({ roomId: "board", crdtAdaptor: new LoroEphemeralAdaptor(new EphemeralStore()) });
  state.joined = true;
  await room.waitForReachingServerVersion();
  state.synced = true;
}

const commands = {
  join: (url: string) => void join(url),
  importFile: (path: string) => void doc.import(readFileSync(path)),
  state: () => state,
  get: () => root.toJSON(),
  setWithoutCommit: (key: string, value: string) => root.set(key, value),
  set(key: string, value: string) {
    root.set(key, value);
    doc.commit();
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...rest] = JSON.parse(line) as [keyof typeof commands, ...unknown[]];
  console.log(JSON.stringify((commands[command] as (...rest: unknown[]) => unknown)(...rest) ?? null));
}
process.exit();
