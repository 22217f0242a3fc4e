// Random edits on real Yjs, with every type of content and the values that are hardest to keep.

import * as Y from "yjs";
import { withoutMarkCleanup } from "./describe.js";
import { Random } from "./random.js";

const HALF_EMOJI = "😀".slice(0, 1);
const OTHER_HALF = "😀".slice(1);
const NUMBERS = [0, -0, 1, -1, 0.1, 0.5, 2 ** 31, -(2 ** 31), 2 ** 53, 2 ** 63, 1e19, -1e19, 1e21, 5e-324];
const STRINGS = ["", "plain", "é😀ж", HALF_EMOJI, `${OTHER_HALF}${HALF_EMOJI}x`, '\\ud83d"[{', "\0\ufeff"];
const JSON_SCALARS = [null, true, false, ...NUMBERS, ...STRINGS];
const BIG_INTS = [0n, 5n, -5n, 2n ** 31n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)];
const OTHER_SCALARS = [undefined, NaN, Infinity, -Infinity, new Uint8Array([0, 255]), ...BIG_INTS];
const KEYS = ["z", "a", "m", "key", "val", "10", "2", "", "é😀", HALF_EMOJI];
const NAMES = ["a", "b", "c", "d", "e", "f", "é😀"];

type Container = Y.AbstractType<any>;

function value(random: Random, scalars: readonly unknown[], levels = 2): unknown {
  const members = () => Array.from({ length: random.below(6) }, () => value(random, scalars, levels - 1));
  switch (levels > 0 ? random.below(4) : 0) {
    case 1:
      return members();
    case 2:
      return Object.fromEntries(members().map((member) => [random.pick(KEYS), member]));
    default:
      return random.pick(scalars);
  }
}

/** What a mark or an embed can hold. A few are deeper than serde_json reads. */
function jsonValue(random: Random): unknown {
  let result = value(random, JSON_SCALARS);
  for (let levels = random.below(40) === 0 ? 200 : 0; levels > 0; levels--) {
    result = [result, "é"];
  }
  return result;
}

function xmlNode(random: Random): Y.XmlElement | Y.XmlText | Y.XmlHook {
  const name = random.pick(NAMES);
  return random.pick([() => new Y.XmlElement(name), () => new Y.XmlText("x"), () => new Y.XmlHook(name)])();
}

function container(random: Random): Container {
  const makers = [() => new Y.Map(), () => new Y.Array(), () => new Y.Text(), () => new Y.XmlFragment()];
  return random.pick<() => Container>([...makers, () => xmlNode(random)])();
}

/** What an array or a map can hold. */
function member(random: Random): unknown {
  switch (random.below(12)) {
    case 0:
    case 1:
      return container(random);
    case 2:
      return new Y.Doc({
        guid: random.letters(8),
        meta: value(random, [...JSON_SCALARS, ...BIG_INTS]),
        gc: random.below(2) === 0,
        autoLoad: random.below(2) === 0,
      });
    default:
      return value(random, [...JSON_SCALARS, ...OTHER_SCALARS]);
  }
}

/** Yjs still reads this content, but only its early versions wrote it. */
function prependJsonContent(array: Y.Array<unknown>, values: unknown[]): void {
  const doc = array.doc!;
  doc.transact((transaction) => {
    const id = Y.createID(doc.clientID, Y.getState(doc.store, doc.clientID));
    const right = array["_start"];
    const content = new Y.ContentJSON(values);
    new Y.Item(id, null, null, right, right?.id ?? null, array, null, content).integrate(transaction, 0);
  });
  array["_searchMarker"]?.splice(0);
}

function editArray(random: Random, array: Y.Array<unknown>): void {
  const index = random.below(array.length + 1);
  const choice = random.below(8);
  if (choice === 0 && index < array.length) {
    array.delete(index, 1);
  } else if (choice === 1) {
    // Peers read these as JSON, which has no minus zero, so the author must start from the same.
    prependJsonContent(array, [undefined, JSON.parse(JSON.stringify(jsonValue(random)))]);
  } else {
    const members = Array.from({ length: 1 + random.below(3) }, () => member(random));
    // An array takes these two only inside another value.
    array.insert(index, members.map((item) => (item === undefined || typeof item === "bigint" ? [item] : item)));
  }
}

function editText(random: Random, text: Y.Text): void {
  const index = random.below(text.length + 1);
  const length = random.below(Math.min(4, text.length - index + 1));
  const marks = { [random.pick(NAMES)]: jsonValue(random) };
  random.pick([
    () => text.insert(index, random.pick(["abc", "é😀ж", "😀😀"])),
    () => text.insert(index, "marked", marks),
    () => text.format(index, length, marks),
    () => text.delete(index, length),
    () => text.insertEmbed(index, { embedded: jsonValue(random), alt: HALF_EMOJI }),
    () => text.insertEmbed(index, container(random), marks),
    () => text.setAttribute(random.pick(NAMES), member(random)),
  ])();
}

function editXml(random: Random, xml: Y.XmlFragment): void {
  const index = random.below(xml.length + 1);
  const choice = random.below(6);
  if (choice === 0 && index < xml.length) {
    xml.delete(index, 1);
  } else if (choice < 3 && xml instanceof Y.XmlElement) {
    xml.setAttribute(random.pick(NAMES), member(random) as string);
  } else {
    xml.insert(index, [xmlNode(random) as Y.XmlText]);
  }
}

function containers(doc: Y.Doc): Container[] {
  const found: Container[] = [doc.getMap("map"), doc.getArray("array"), doc.getText("text"), doc.getXmlFragment("xml")];
  for (const item of [...doc.store.clients.values()].flat()) {
    if (item instanceof Y.Item && !item.deleted && item.content instanceof Y.ContentType) {
      found.push(item.content.type);
    }
  }
  return found;
}

function edit(random: Random, doc: Y.Doc): void {
  const all = containers(doc);
  const target = random.pick(random.below(2) === 0 ? all.slice(0, 4) : all);
  if (target instanceof Y.Array) {
    editArray(random, target);
  } else if (target instanceof Y.Text) {
    editText(random, target);
  } else if (target instanceof Y.XmlFragment) {
    editXml(random, target);
  } else if (target instanceof Y.Map && random.below(8) === 0) {
    target.delete(random.pick(NAMES));
  } else if (target instanceof Y.Map) {
    target.set(random.pick(NAMES), member(random));
  }
}

/** The updates of three authors who edit at once and sync now and then, in the order of making. */
export function generate(seed: number, steps: number): Uint8Array[] {
  const random = new Random(seed);
  const updates: Uint8Array[] = [];
  const authors = [7, 2 ** 32 - 1, 1000].map((clientID) => {
    const doc = withoutMarkCleanup(new Y.Doc());
    doc.clientID = clientID;
    doc.on("update", (update, origin) => {
      if (origin !== "sync") updates.push(update);
    });
    return { doc, received: 0 };
  });
  for (let step = 0; step < steps; step++) {
    const author = random.pick(authors);
    if (random.below(4) === 0) {
      for (const update of updates.slice(author.received)) Y.applyUpdate(author.doc, update, "sync");
      author.received = updates.length;
    }
    edit(random, author.doc);
  }
  return updates;
}
