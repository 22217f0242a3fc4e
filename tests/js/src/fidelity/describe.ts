// A document as text that differs whenever a JavaScript program could tell two documents apart.

import { inspect } from "node:util";
import * as Y from "yjs";

type Container = Y.AbstractType<any>;

/** Yjs deletes redundant marks after a remote change, so peers would differ by how they were sent it. */
export function withoutMarkCleanup(doc: Y.Doc): Y.Doc {
  doc.on("beforeObserverCalls", (transaction) => {
    Object.defineProperty(transaction, "_needFormattingCleanup", { get: () => false, set: () => {} });
  });
  return doc;
}

/** Unlike JSON, this shows a BigInt, minus zero, half an emoji and the order of an object's members. */
function show(value: unknown): string {
  return inspect(value, { depth: null, breakLength: Infinity, compact: true, maxArrayLength: null, maxStringLength: null });
}

function describeItem(item: Y.Item, path: string, lines: string[]): void {
  const { content } = item;
  const kind = content.constructor.name;
  if (content instanceof Y.ContentType) {
    const { type } = content;
    const name = type instanceof Y.XmlHook ? type.hookName : type instanceof Y.XmlElement ? type.nodeName : "";
    lines.push(`${path} ${type.constructor.name} ${name}`);
    describeContainer(type, `${path}/${item.id.client}:${item.id.clock}`, lines);
  } else if (content instanceof Y.ContentDoc) {
    lines.push(`${path} ${kind} ${content.doc.guid} ${show(content.opts)}`);
  } else if (content instanceof Y.ContentFormat) {
    lines.push(`${path} ${kind} ${content.key} ${show(content.value)}`);
  } else {
    for (const value of content.getContent()) lines.push(`${path} ${kind} ${show(value)}`);
  }
}

function describeContainer(container: Container, path: string, lines: string[]): void {
  for (const key of [...container["_map"].keys()].sort()) {
    const item = container["_map"].get(key)!;
    if (!item.deleted) describeItem(item, `${path}.${key}`, lines);
  }
  for (let item = container["_start"]; item; item = item.right) {
    if (!item.deleted) describeItem(item, path, lines);
  }
}

/** One line for each character, value, mark and container. */
export function describe(doc: Y.Doc): string[] {
  const lines: string[] = [];
  for (const name of [...doc.share.keys()].sort()) describeContainer(doc.share.get(name)!, name, lines);
  if (doc.store.pendingStructs || doc.store.pendingDs) lines.push("some changes are waiting");
  return lines;
}
