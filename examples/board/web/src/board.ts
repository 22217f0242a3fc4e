// The cards, as the Rust model lays them out: a map of maps by id, each with an order key.

import * as Y from "yjs";
import { items, place } from "./order.js";

export type Card = Y.Map<unknown>;

export const doc = new Y.Doc();
export const cards = doc.getMap<Card>("cards");
export const inStage = (stage: string) => items(cards).filter((card) => card.get("stage") === stage);

export function add(title: string, stage: string): void {
  const id = crypto.randomUUID();
  doc.transact(() => {
    const card = cards.set(id, new Y.Map(Object.entries({ id, title, points: 1 })));
    move(card, stage);
  });
}

/** Puts `card` in a column, before `next` or else last. */
export function move(card: Card, stage: string, next?: Card): void {
  const others = items(cards).filter((other) => other !== card);
  doc.transact(() => {
    if (card.get("stage") !== stage) card.set("stage", stage);
    place(cards, card, next && others.includes(next) ? others.indexOf(next) : others.length);
  });
}
