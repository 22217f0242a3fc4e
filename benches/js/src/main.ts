// A worker for the JavaScript baselines. It speaks the protocol of `benches/src/lib.rs`.

import { createInterface } from "node:readline";
import { graph } from "./graphs.js";
import { derived, keystoneEdit, keystoneMemory, loroMirror } from "./todos.js";
import type { Job, Work } from "./work.js";

function start(name: string, job: Job): Work {
  if (name.startsWith("graph/")) return graph(name.slice("graph/".length), job);
  const make = { keystoneEdit, keystoneMemory, derived, loroMirror }[name];
  if (!make) throw new Error(`no work is called ${JSON.stringify(name)}`);
  return make(job);
}

const [name, size, sampleLength, operations] = process.argv.slice(2);
const work = start(name ?? "", { size: Number(size), sampleLength: Number(sampleLength), operations: Number(operations) });
for await (const line of createInterface({ input: process.stdin })) {
  let answer: unknown = null;
  if (line === "round") answer = work.round();
  if (line === "result") answer = work.result();
  console.log(JSON.stringify(answer));
}
