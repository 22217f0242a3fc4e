// If MANUAL_CLOCK is set, this replaces `Date.now` and the timers with a clock that moves only when
// `advance` is called. It must be imported first, since lib0 keeps a reference to `Date.now`.

interface Timer {
  due: number;
  /** The time between two runs, if it is an interval. */
  period?: number;
  run: () => void;
}

const timers = new Map<number, Timer>();
let now = Date.now();
let lastId = 0;

function start(run: () => void, delay: number, repeats: boolean) {
  // Node's own timers also wait for at least a millisecond.
  const wait = Math.max(delay, 1);
  timers.set(++lastId, { due: now + wait, period: repeats ? wait : undefined, run });
  return lastId;
}

/** Moves the clock on, and runs the timers that fall due, in order. */
export function advance(milliseconds: number) {
  const end = now + milliseconds;
  for (;;) {
    const [first] = [...timers].toSorted(([, a], [, b]) => a.due - b.due);
    if (!first || first[1].due > end) break;
    const [id, timer] = first;
    now = timer.due;
    if (timer.period === undefined) timers.delete(id);
    else timer.due += timer.period;
    timer.run();
  }
  now = end;
}

if (process.env.MANUAL_CLOCK) {
  Date.now = () => now;
  Object.assign(globalThis, {
    setTimeout: (run: (...rest: unknown[]) => void, delay = 0, ...rest: unknown[]) =>
      start(() => run(...rest), delay, false),
    setInterval: (run: (...rest: unknown[]) => void, delay = 0, ...rest: unknown[]) =>
      start(() => run(...rest), delay, true),
    clearTimeout: (id: number) => timers.delete(id),
    clearInterval: (id: number) => timers.delete(id),
  });
}
