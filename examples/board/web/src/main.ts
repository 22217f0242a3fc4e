// Connects the page: the cards, who is here, and the backend's figures.

import { WebsocketProvider } from "y-websocket";
import * as Y from "yjs";
import { cards, doc } from "./board.js";
import { drawCards, elements } from "./columns.js";
import { find } from "./dom.js";

const DEFAULT_NAMES = ["Alder", "Beech", "Hawthorn", "Hazel", "Holly", "Hornbeam", "Linden", "Maple", "Rowan", "Willow", "Yew"];

// Tabs would otherwise reach each other without the server, offline too.
const connect = (name: string, shared: Y.Doc) =>
  new WebsocketProvider(`ws://${location.host}/yjs`, name, shared, { disableBc: true });
const figures = new Y.Doc().getMap<unknown>("figures");
const board = connect("board", doc);
const derived = connect("figures", figures.doc!);
const { awareness } = board;
const online = find<HTMLInputElement>("#online");

function drawPeople(): void {
  for (const element of elements.values()) delete element.dataset.visitor;
  const people = [...awareness.getStates()].map(([id, { name, card }]) => {
    const chip = document.createElement("li");
    const visited = id === doc.clientID ? undefined : elements.get(cards.get(card)!);
    chip.textContent = id === doc.clientID ? `${name} (you)` : name;
    if (visited) visited.dataset.visitor = name;
    for (const element of [chip, visited]) element?.style.setProperty("--person", `oklch(0.52 0.13 ${id % 360})`);
    return chip;
  });
  find("#people").replaceChildren(...people);
}

function drawFigures(): void {
  for (const output of document.querySelectorAll("output")) {
    output.value = String(figures.get(output.id) ?? (output.id === "next_up" ? "Nothing" : 0));
  }
  find<HTMLProgressElement>("progress").value = Number(figures.get("percent_done") ?? 0);
}

function connectionLabel(): string {
  if (!online.checked) return "Offline";
  return board.synced ? "Online" : "Connecting";
}

function drawConnection(): void {
  find("#connection").textContent = connectionLabel();
  find("#figures").classList.toggle("stale", !online.checked || !board.synced);
}

function sharePresence(): void {
  const name = new URLSearchParams(location.search).get("name") ?? DEFAULT_NAMES[doc.clientID % DEFAULT_NAMES.length];
  awareness.setLocalState({ name, card: document.activeElement?.closest("li")?.dataset.id });
}

online.onchange = () => {
  for (const provider of [board, derived]) {
    if (online.checked) provider.connect();
    else provider.disconnect();
  }
  sharePresence();
  drawConnection();
};
document.addEventListener("focusin", sharePresence);
document.addEventListener("focusout", sharePresence);
// The page keeps its offline edits only in memory.
addEventListener("beforeunload", (event) => {
  if (!board.synced) event.preventDefault();
});
cards.observeDeep(() => {
  drawCards();
  drawPeople();
});
figures.observe(drawFigures);
awareness.on("change", drawPeople);
board.on("sync", drawConnection);
sharePresence();
