import { Cursor, type LoroCounter, LoroDoc, LoroMap, type LoroMovableList, type LoroText } from "loro-crdt";
import { type Peer, type Todo, toBase64 } from "./peer.js";

export class LoroPeer implements Peer {
  private readonly doc = new LoroDoc();
  private readonly root = this.doc.getMap("root");
  private sent;

  constructor(update: Uint8Array) {
    this.doc.import(update);
    this.sent = this.doc.oplogVersion();
  }

  private get list() {
    return this.root.get("todos") as LoroMovableList<LoroMap>;
  }
  get notes() {
    return this.root.get("notes") as LoroText;
  }

  json() {
    return this.root.toJSON() as Record<string, unknown>;
  }
  takeUpdate() {
    const update = this.doc.export({ mode: "update", from: this.sent });
    this.sent = this.doc.oplogVersion();
    return toBase64(update);
  }
  set(key: string, value: number) {
    this.root.set(key, value);
  }

  todos() {
    return this.list.toJSON() as Todo[];
  }
  finishAndMoveLast(index: number) {
    this.list.get(index).set("done", true);
    this.list.move(index, this.list.length - 1);
  }
  archive(todo: Todo, as: "container" | "plain") {
    const archive = this.root.get("archive") as LoroMovableList;
    if (as === "plain") return archive.push(todo);
    const item = archive.pushContainer(new LoroMap());
    for (const [key, value] of Object.entries(todo)) item.set(key, value);
  }
  votes() {
    return (this.root.get("votes") as LoroCounter).value;
  }
  vote(amount: number) {
    (this.root.get("votes") as LoroCounter).increment(amount);
  }

  italicize(start: number, end: number) {
    this.notes.mark({ start, end }, "italic", true);
  }
  encodeCursor(at: number) {
    return this.notes.getCursor(at)!.encode();
  }
  decodeCursor(cursor: Uint8Array) {
    return this.doc.getCursorPos(Cursor.decode(cursor))?.offset;
  }
}
