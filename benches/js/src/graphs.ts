// The graphs of `benches/src/bin/worker/graphs.rs`, on alien-signals.

import { computed, effect, signal } from "alien-signals";
import { type Job, type Work, timed } from "./work.js";

type Node = () => number;

const MASK = 0xfffff;
const WIDTH = 20;

function leaves(shape: string, size: number, source: Node): Node[] {
  const plus = (amount: number) => computed(() => source() + amount);
  const row = (length: number) => Array.from({ length }, (_, at) => plus(at));
  const layers = (combine: (a: Node, b: Node, c: Node) => number) => {
    let layer = row(WIDTH);
    for (let depth = 1; depth < Math.floor(size / WIDTH); depth++) {
      layer = layer.map((a, at, above) => {
        const b = above[(at + 1) % WIDTH]!;
        const c = above[(at + 2) % WIDTH]!;
        return computed(() => combine(a, b, c) & MASK);
      });
    }
    return layer;
  };
  switch (shape) {
    case "deep": {
      let last = plus(1);
      for (let depth = 1; depth < size; depth++) {
        const above = last;
        last = computed(() => above() + 1);
      }
      return [last];
    }
    case "broad":
      return row(size);
    case "diamond": {
      const sides = row(size);
      return [computed(() => sides.reduce((sum, side) => (sum + side()) & MASK, 0))];
    }
    case "layered":
      return layers((a, b, c) => a() + b() + c());
    case "dynamic":
      return layers((a, b, c) => {
        const first = a();
        return first + (first >> 1) + ((first & 1) === 0 ? b() : c());
      });
    default:
      throw new Error(`no graph is called ${JSON.stringify(shape)}`);
  }
}

export function graph(shape: string, { size, operations }: Job): Work {
  const source = signal(0);
  let writes = 0;
  let seen = 0;
  for (const leaf of leaves(shape, size, source)) {
    effect(() => {
      seen = (seen + leaf()) & MASK;
    });
  }
  return { round: () => timed(operations, () => source(++writes)), result: () => ({ seen }) };
}
