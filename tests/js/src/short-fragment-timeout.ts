// Loaded with `node --import`. Loro's client and server give fragments 10 seconds to arrive. This
// makes it one second, so that a test of a slow link need not take minutes.

const FRAGMENT_TIMEOUT_MS = 10_000;
const original = globalThis.setTimeout;

Object.assign(globalThis, {
  setTimeout: (run: () => void, delay?: number, ...rest: []) =>
    original(run, delay === FRAGMENT_TIMEOUT_MS ? delay / 10 : delay, ...rest),
});
