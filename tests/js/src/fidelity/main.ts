// Checks with real Yjs what a server, a store or a command has passed on. It takes one JSON
// command for each line of stdin. An update is an array of its bytes.

import { createInterface } from "node:readline";
import { WebSocket } from "ws";
import { WebsocketProvider } from "y-websocket";
import * as Y from "yjs";
import { describe, withoutMarkCleanup } from "./describe.js";
import { generate } from "./generate.js";
import { large, type Shape } from "./large.js";

Object.assign(globalThis, { WebSocket });

const toNumbers = (update: Uint8Array): number[] => [...update];
const toBytes = (numbers: number[]): Uint8Array => Uint8Array.from(numbers);

function load(updates: number[][]): Y.Doc {
  const doc = withoutMarkCleanup(new Y.Doc());
  // They are merged first, since Yjs alters half an emoji in a mark that has to wait for an update.
  if (updates.length > 0) Y.applyUpdate(doc, Y.mergeUpdates(updates.map(toBytes)));
  return doc;
}

/** An unmodified provider, once it is in sync. `onMessage` runs after each message is applied. */
async function connect(url: string, name: string, doc: Y.Doc, onMessage?: (bytes: number) => void): Promise<WebsocketProvider> {
  const provider = new WebsocketProvider(url, name, doc, { disableBc: true });
  provider.on("connection-close", (event) => {
    if (provider.shouldConnect || event) throw new Error(`the server closed the socket: ${event?.code} ${event?.reason}`);
  });
  provider.ws!.addEventListener("message", (event) => onMessage?.((event.data as ArrayBuffer).byteLength));
  await new Promise((resolve) => provider.once("sync", resolve));
  return provider;
}

function xmlNodes(doc: Y.Doc): string[] {
  return doc.getXmlFragment("xml").toArray().map(String);
}

const commands = {
  generate: (seed: number, steps: number) => generate(seed, steps).map(toNumbers),
  large: (shape: Shape) => toNumbers(large(shape)),
  describe: (updates: number[][]) => describe(load(updates)),
  describeVersionTwo(update: number[]) {
    const doc = load([]);
    Y.applyUpdateV2(doc, toBytes(update));
    return describe(doc);
  },
  versionTwo: (updates: number[][]) => toNumbers(Y.convertUpdateFormatV1ToV2(Y.mergeUpdates(updates.map(toBytes)))),

  /** Sends the updates through one provider, and describes what another has once it has them all. */
  async relay(url: string, name: string, updates: number[][]) {
    const writer = await connect(url, name, load([]));
    const live = await connect(url, name, load([]));
    for (const update of updates) Y.applyUpdate(writer.doc, toBytes(update));
    const sent = Y.snapshot(writer.doc);
    while (!Y.equalSnapshots(Y.snapshot(live.doc), sent)) {
      await new Promise((resolve) => live.doc.once("update", resolve));
    }
    writer.destroy();
    live.destroy();
    return describe(live.doc);
  },

  /** Joins with these updates, and says what it ends with and how that arrived. */
  async join(url: string, name: string, updates: number[][]) {
    const doc = load(updates);
    const shownNodes = new Set<string>();
    let longestMessage = 0;
    let messagesThatWaited = 0;
    let changes = 0;
    doc.on("update", () => {
      changes++;
      for (const node of xmlNodes(doc)) shownNodes.add(node);
    });
    const provider = await connect(url, name, doc, (bytes) => {
      longestMessage = Math.max(longestMessage, bytes);
      if (doc.store.pendingStructs || doc.store.pendingDs) messagesThatWaited++;
    });
    provider.destroy();
    for (const node of xmlNodes(doc)) shownNodes.delete(node);
    return { lines: describe(doc), longestMessage, messagesThatWaited, changes, incompleteNodes: shownNodes.size };
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...rest] = JSON.parse(line) as [keyof typeof commands, ...unknown[]];
  console.log(JSON.stringify(await (commands[command] as (...rest: unknown[]) => unknown)(...rest)));
}
process.exit();
