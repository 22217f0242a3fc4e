// Reads one request from stdin, runs the scenario on a peer that has the given document, and prints
// its answer.

import { json } from "node:stream/consumers";
import { Ajv2020 } from "ajv/dist/2020.js";
import * as Y from "yjs";
import { place } from "#order";
import { summarize } from "./keystone.js";
import { LoroPeer } from "./loro-peer.js";
import { type Peer, type Todo, fromBase64, toBase64 } from "./peer.js";
import { comparePlainRecord, showRoot, writePlainRecord } from "./plain-records.js";
import { YjsPeer } from "./yjs-peer.js";

const titles = (todos: unknown) => (todos as Todo[]).map((todo) => todo.title);

const scenarios = {
  editEverything(peer: Peer) {
    const { archive, number } = peer.json();
    const todos = titles(peer.todos());
    const notes = peer.notes.toDelta();
    const votes = peer.votes();
    peer.finishAndMoveLast(0);
    peer.archive({ id: "shared", title: "shared" }, "container");
    peer.archive({ id: "plain", title: "plain" }, "plain");
    peer.notes.insert(3, "!");
    peer.italicize(0, 1);
    peer.vote(3);
    peer.set("number", 8);
    return { read: { todos, archive: titles(archive), notes, votes, number }, update: peer.takeUpdate() };
  },

  editEveryPosition(peer: Peer) {
    const steps: unknown[] = [];
    const note = () => steps.push({ text: peer.notes.toString(), update: peer.takeUpdate() });
    let at = 0;
    for (const character of [...Array.from(peer.notes.toString()), ""]) {
      peer.notes.insert(at, "🚀");
      note();
      peer.notes.delete(at, 2);
      note();
      if (!character) break;
      peer.notes.delete(at, character.length);
      note();
      peer.notes.insert(at, character);
      note();
      at += character.length;
    }
    return steps;
  },

  readWidthAndWriteThrees(peer: Peer) {
    const { width } = peer.json();
    peer.set("count", 3);
    peer.set("ratio", 3);
    return { width, type: typeof width, update: peer.takeUpdate() };
  },

  swapCursors(peer: Peer, theirs: string) {
    return { offset: peer.decodeCursor(fromBase64(theirs)), cursor: toBase64(peer.encodeCursor(5)) };
  },

  openInKeystone(peer: Peer, snapshot: unknown) {
    return { document: summarize(peer.json()), snapshot: summarize(snapshot) };
  },

  validate(_: Peer, { schema, samples }: { schema: object; samples: unknown[] }) {
    const isValid = new Ajv2020({ strict: true }).compile(schema);
    return samples.map((sample) => isValid(sample));
  },

  placeItems(peer: YjsPeer, moves: { id: string; to: number }[]) {
    const before = titles(peer.todos());
    for (const { id, to } of moves) {
      const item = peer.list.get(id) ?? peer.list.set(id, new Y.Map(Object.entries({ id, title: id })));
      place(peer.list, item, to);
      if (titles(peer.todos()).indexOf(id) !== to) throw new Error(`${id} is not at ${to}`);
    }
    return { before, after: titles(peer.todos()), update: peer.takeUpdate() };
  },

  writePlainRecord,
  comparePlainRecord,
  showRoot,

  embedAndSplit(peer: YjsPeer) {
    const notes = (peer.archived.get(0) as Y.Map<Y.Text>).get("notes")!;
    notes.insertEmbed(1, { image: "cat.png" });
    const embed = peer.takeUpdate();
    notes.insert(3, "-");
    return { updates: [embed, peer.takeUpdate()] };
  },
};

type Request = { engine: string; scenario: keyof typeof scenarios; argument: never; update: string };

const { engine, scenario, argument, update } = (await json(process.stdin)) as Request;
const bytes = fromBase64(update);
const peer = engine === "yjs" ? new YjsPeer(bytes) : new LoroPeer(bytes);
process.stdout.write(JSON.stringify(scenarios[scenario](peer as YjsPeer, argument)));
