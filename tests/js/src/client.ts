// An unmodified client of either protocol, which takes one JSON command for each line of stdin.

import { advance } from "./manual-clock.js";
import { createInterface } from "node:readline";
import { LoroAdaptor, LoroEphemeralAdaptor } from "loro-adaptors/loro";
import { EphemeralStore, LoroDoc, LoroList, type Value } from "loro-crdt";
import { LoroWebsocketClient } from "loro-websocket/client";
import { WebSocket } from "ws";
import { WebsocketProvider } from "y-websocket";
import * as Y from "yjs";

const [engine, url, name, token] = process.argv.slice(2) as [string, string, string, string?];
Object.assign(globalThis, { WebSocket });
let drops = 0;

function yjs() {
  const doc = new Y.Doc();
  const root = doc.getMap<unknown>("root");
  const provider = new WebsocketProvider(url, name, doc, {
    disableBc: true,
    params: token ? { token } : {},
  });
  const { awareness } = provider;
  provider.on("connection-close", () => drops++);
  return {
    synced: () => provider.synced,
    get: () => root.toJSON(),
    set: (key: string, value: unknown) => void root.set(key, value),
    push(key: string, value: unknown) {
      const list = (root.get(key) ?? root.set(key, new Y.Array())) as Y.Array<unknown>;
      list.push([value]);
    },
    say: (state: object) => awareness.setLocalState(state),
    others: () => [...awareness.getStates()].filter(([id]) => id !== doc.clientID).map(([, state]) => state),
  };
}

async function loro() {
  const doc = new LoroDoc();
  const root = doc.getMap("root");
  const presence = new EphemeralStore();
  const client = new LoroWebsocketClient({ url, onWsClose: () => drops++ });
  const join = { roomId: name, auth: new TextEncoder().encode(token ?? "") };
  await client.waitConnected();
  const room = await client.join({ ...join, crdtAdaptor: new LoroAdaptor(doc) });
  await client.join({ ...join, crdtAdaptor: new LoroEphemeralAdaptor(presence) });
  let synced = false;
  void room.waitForReachingServerVersion().then(() => (synced = true));
  return {
    synced: () => synced,
    get: () => root.toJSON(),
    set(key: string, value: unknown) {
      root.set(key, value as Value);
      doc.commit();
    },
    push(key: string, value: unknown) {
      const list = (root.get(key) ?? root.setContainer(key, new LoroList())) as LoroList;
      list.push(value as Value);
      doc.commit();
    },
    say: (state: object) => presence.set(doc.peerIdStr, state as Value),
    others: () =>
      Object.entries(presence.getAllStates())
        .filter(([id]) => id !== doc.peerIdStr)
        .map(([, state]) => state),
  };
}

const commands = { ...(engine === "yjs" ? yjs() : await loro()), drops: () => drops, advance };
for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...rest] = JSON.parse(line) as [keyof typeof commands, ...unknown[]];
  console.log(JSON.stringify((commands[command] as (...rest: unknown[]) => unknown)(...rest) ?? null));
}
process.exit();
