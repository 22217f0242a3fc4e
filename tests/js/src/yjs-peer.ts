import * as Y from "yjs";
import { items, place } from "#order";
import { add, total } from "./counter.js";
import { type Peer, type Todo, toBase64 } from "./peer.js";

export class YjsPeer implements Peer {
  readonly doc = new Y.Doc();
  readonly root = this.doc.getMap<unknown>("root");
  private updates: Uint8Array[] = [];

  constructor(update: Uint8Array) {
    Y.applyUpdate(this.doc, update);
    this.doc.on("update", (bytes: Uint8Array) => this.updates.push(bytes));
  }

  get list() {
    return this.root.get("todos") as Y.Map<Y.Map<unknown>>;
  }
  get archived() {
    return this.root.get("archive") as Y.Array<unknown>;
  }
  get notes() {
    return this.root.get("notes") as Y.Text;
  }

  json() {
    return this.root.toJSON();
  }
  takeUpdate() {
    return toBase64(Y.mergeUpdates(this.updates.splice(0)));
  }
  set(key: string, value: number) {
    this.root.set(key, value);
  }

  todos() {
    return items(this.list).map((item) => item.toJSON() as Todo);
  }
  finishAndMoveLast(index: number) {
    const item = items(this.list)[index]!;
    item.set("done", true);
    place(this.list, item, this.list.size - 1);
  }
  archive(todo: Todo, as: "container" | "plain") {
    this.archived.push([as === "plain" ? todo : new Y.Map(Object.entries(todo))]);
  }
  votes() {
    return total(this.root.get("votes") as Y.Map<number>);
  }
  vote(amount: number) {
    add(this.root.get("votes") as Y.Map<number>, amount);
  }

  italicize(start: number, end: number) {
    this.notes.format(start, end - start, { italic: true });
  }
  encodeCursor(at: number) {
    return Y.encodeRelativePosition(Y.createRelativePositionFromTypeIndex(this.notes, at));
  }
  decodeCursor(cursor: Uint8Array) {
    const position = Y.decodeRelativePosition(cursor);
    return Y.createAbsolutePositionFromRelativePosition(position, this.doc)?.index;
  }
}
