// Drawing the cards, and changing them.

import { type Card, add, cards, inStage, move } from "./board.js";
import { find, cloneTemplate } from "./dom.js";

const POINTS = [1, 2, 3, 5, 8];
const columns = [...document.querySelectorAll<HTMLElement>("[data-stage]")];
const stages = columns.map((column) => column.dataset.stage!);
let dragged: Card | undefined;

/** Elements are kept, so that a peer's change does not interrupt typing. */
export const elements = new Map<Card, HTMLElement>();

function elementFor(card: Card): HTMLElement {
  const element = cloneTemplate("#card");
  const title = find<HTMLInputElement>(".title", element);
  element.dataset.id = String(card.get("id"));
  title.oninput = () => card.set("title", title.value);
  find(".points", element).onclick = () => card.set("points", POINTS.find((n) => n > Number(card.get("points"))) ?? 1);
  find(".remove", element).onclick = () => cards.delete(element.dataset.id!);
  element.onkeydown = (event) => {
    if (event.altKey) moveByKey(card, event);
  };
  element.ondragstart = () => {
    dragged = card;
    element.classList.add("dragged");
  };
  element.ondragend = () => {
    dragged = undefined;
    element.classList.remove("dragged");
    showDrop(undefined);
  };
  elements.set(card, element);
  return element;
}

function moveByKey(card: Card, event: KeyboardEvent): void {
  const stage = String(card.get("stage"));
  const column = inStage(stage);
  const row = column.indexOf(card);
  const across = stages.indexOf(stage);
  if (event.key === "ArrowUp") move(card, stage, column[row - 1] ?? column[1]);
  else if (event.key === "ArrowDown") move(card, stage, column[row + 2]);
  else if (event.key === "ArrowLeft") move(card, stages[across - 1] ?? stage);
  else if (event.key === "ArrowRight") move(card, stages[across + 1] ?? stage);
  else return;
  event.preventDefault();
}

function showDrop(next: Card | undefined): void {
  for (const [card, element] of elements) element.classList.toggle("below-drop", card === next);
}

function cardBelow(stage: string, y: number): Card | undefined {
  return inStage(stage).find((card) => {
    const { top, height } = elements.get(card)!.getBoundingClientRect();
    return card !== dragged && y < top + height / 2;
  });
}

export function drawCards(): void {
  const focused = document.activeElement as HTMLElement | null;
  for (const [card, element] of elements) {
    if (cards.get(element.dataset.id!) === card) continue;
    element.remove();
    elements.delete(card);
  }
  for (const column of columns) {
    const list = find("ol", column);
    for (const [index, card] of inStage(column.dataset.stage!).entries()) {
      const element = elements.get(card) ?? elementFor(card);
      const title = find<HTMLInputElement>(".title", element);
      if (title.value !== card.get("title")) title.value = String(card.get("title"));
      find(".points", element).textContent = String(card.get("points") ?? 1);
      if (list.children[index] !== element) list.insertBefore(element, list.children[index] ?? null);
    }
  }
  focused?.focus();
}

for (const column of columns) {
  const stage = column.dataset.stage!;
  const form = column.appendChild(cloneTemplate("#adder"));
  form.onsubmit = (event) => {
    event.preventDefault();
    const input = find<HTMLInputElement>("input", form);
    if (input.value.trim()) add(input.value.trim(), stage);
    input.value = "";
  };
  column.ondragover = (event) => {
    event.preventDefault();
    showDrop(cardBelow(stage, event.clientY));
  };
  column.ondrop = (event) => {
    event.preventDefault();
    if (dragged) move(dragged, stage, cardBelow(stage, event.clientY));
  };
}
