// An unmodified @y-sweet/client, which starts offline and takes one JSON command for each line of stdin.

import { createInterface } from "node:readline";
import { YSweetProvider } from "@y-sweet/client";
import { WebSocket } from "ws";
import * as Y from "yjs";

const [url, docId, token] = process.argv.slice(2) as [string, string, string?];
Object.assign(globalThis, { WebSocket });

const doc = new Y.Doc();
const root = doc.getMap<unknown>("root");
const clientToken = async () => ({ url, baseUrl: url, docId, ...(token ? { token } : {}) });
const provider = new YSweetProvider(clientToken, docId, doc, { connect: false, showDebuggerLink: false });
let timesShownAsSaved = 0;
let drops = 0;
provider.on("local-changes", (hasLocalChanges: boolean) => {
  if (!hasLocalChanges) timesShownAsSaved++;
});
provider.on("connection-close", () => drops++);

const commands = {
  connect: () => void provider.connect(),
  get: () => root.toJSON(),
  set: (key: string, value: unknown) => void root.set(key, value),
  timesShownAsSaved: () => timesShownAsSaved,
  drops: () => drops,
};
for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...rest] = JSON.parse(line) as [keyof typeof commands, ...unknown[]];
  console.log(JSON.stringify((commands[command] as (...rest: unknown[]) => unknown)(...rest) ?? null));
}
process.exit();
