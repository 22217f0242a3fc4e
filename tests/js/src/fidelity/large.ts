// Documents that are too long to send as one message over a slow connection.

import * as Y from "yjs";
import { Random } from "./random.js";

function paragraph(random: Random): Y.XmlElement {
  const element = new Y.XmlElement("paragraph");
  element.setAttribute("align", "left");
  element.insert(0, [new Y.XmlText(random.letters(400))]);
  return element;
}

function listItem(random: Random): Y.XmlElement {
  const item = new Y.XmlElement("listItem");
  item.insert(0, [paragraph(random)]);
  return item;
}

function addLists(random: Random, doc: Y.Doc): void {
  for (let count = 0; count < 300; count++) {
    const list = new Y.XmlElement("bulletList");
    list.insert(0, [listItem(random), listItem(random), listItem(random), listItem(random)]);
    doc.getXmlFragment("xml").push([list]);
  }
}

/** Each makes a document of about 600 kB. */
const shapes = {
  paste(random: Random, doc: Y.Doc) {
    doc.getText("text").insert(0, `${random.letters(5)}😀é`.repeat(55_000));
  },
  records(random: Random, doc: Y.Doc) {
    const record = (id: number) => ({ z: random.letters(100), id: BigInt(id) });
    doc.getArray("array").insert(0, Array.from({ length: 5000 }, (_, id) => record(id)));
  },
  /** Each author's items depend on those of authors with both higher and lower ids. */
  history(random: Random, doc: Y.Doc) {
    const text = doc.getText("text");
    for (let step = 0; step < 3000; step++) {
      doc.clientID = 1 + random.below(50);
      text.insert(random.below(text.length + 1), random.letters(150));
      text.delete(random.below(text.length - 10), 10);
      const entry = new Y.Map([["title", random.letters(60)]]);
      doc.getMap("map").set(`key ${random.below(2000)}`, entry);
    }
  },
  importedXml: addLists,
  /** A second author replaces the only child of nodes all over the document. */
  editedXml(random: Random, doc: Y.Doc) {
    addLists(random, doc);
    doc.clientID = 2;
    for (const list of doc.getXmlFragment("xml").toArray() as Y.XmlElement[]) {
      const item = list.get(0) as Y.XmlElement;
      item.delete(0, 1);
      item.insert(0, [paragraph(random)]);
    }
  },
};

export type Shape = keyof typeof shapes;

export function large(shape: Shape): Uint8Array {
  const doc = new Y.Doc();
  doc.clientID = 1;
  shapes[shape](new Random(1), doc);
  return Y.encodeStateAsUpdate(doc);
}
