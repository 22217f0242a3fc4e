// Drives two tabs. `tests/browser.rs` gives it the browser, the address and a folder for screenshots.

import { deepStrictEqual } from "node:assert";
import { setTimeout } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type Page, chromium } from "playwright-core";

const [executablePath, address, screenshots] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath, args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] });
const context = await browser.newContext({ viewport: { width: 1080, height: 545 } });
const errors: unknown[] = [];

async function open(name: string): Promise<Page> {
  const page = await context.newPage();
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(`http://${address}/?name=${encodeURIComponent(name)}`);
  return page;
}

async function eventually(found: () => Promise<unknown>, wanted: unknown): Promise<void> {
  for (let tries = 0; tries < 600; tries++) {
    if (isDeepStrictEqual(await found(), wanted)) return;
    await setTimeout(100);
  }
  deepStrictEqual(await found(), wanted);
}

const titles = (page: Page, stage: string) => page.locator(`[data-stage=${stage}] .title`);
const column = (page: Page, stage: string) => () =>
  titles(page, stage).evaluateAll((inputs) => inputs.map((input) => (input as HTMLInputElement).value));
const texts = (page: Page, selector: string) => () => page.locator(selector).allTextContents();

async function addCard(page: Page, title: string): Promise<void> {
  await page.locator("[data-stage=todo] form input").fill(title);
  await page.locator("[data-stage=todo] form input").press("Enter");
}

try {
  const a = await open("Hazel");
  const b = await open("Rowan");
  await eventually(texts(b, "output"), ["5", "14", "18", "Plant and stake"]);
  await eventually(texts(a, "#people li"), ["Hazel (you)", "Rowan"]);

  await addCard(a, "Water well");
  const grips = a.locator("[data-stage=todo] .grip");
  await grips.last().dragTo(a.locator("[data-stage=todo] li").first(), { targetPosition: { x: 40, y: 4 } });
  await eventually(column(b, "todo"), ["Water well", "Plant and stake", "Tie in the side shoots", "Mulch"]);
  await titles(b, "doing").last().press("Alt+ArrowRight");
  await eventually(texts(a, "output"), ["5", "12", "34", "Water well"]);
  await titles(b, "doing").first().focus();
  await eventually(() => a.locator("[data-stage=doing] li").getAttribute("data-visitor"), "Rowan");
  await a.screenshot({ path: `${screenshots}/board.png` });

  // One renames a card offline, while the other moves it to another column.
  await b.locator("#online").uncheck();
  await eventually(texts(a, "#people li"), ["Hazel (you)"]);
  await titles(b, "todo").first().fill("Water <b>very</b> well");
  await addCard(b, "Prune");
  await grips.first().dragTo(a.locator("[data-stage=doing] h2"));
  await eventually(texts(a, "#next_up"), ["Plant and stake"]);
  await eventually(column(a, "doing"), ["Water well", "Build the frame"]);
  await eventually(texts(b, "#next_up, #connection"), ["Offline", "Water well"]);
  await b.screenshot({ path: `${screenshots}/board-offline.png` });

  await b.locator("#online").check();
  for (const page of [a, b, await open("<i>Yew</i>")]) {
    await eventually(column(page, "doing"), ["Water <b>very</b> well", "Build the frame"]);
    await eventually(texts(page, "output"), ["6", "13", "32", "Plant and stake"]);
  }
  await eventually(async () => (await texts(a, "#people li")()).sort(), ["<i>Yew</i>", "Hazel (you)", "Rowan"]);
  deepStrictEqual(errors, []);
} finally {
  await browser.close();
}
