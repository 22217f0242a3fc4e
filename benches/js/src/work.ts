export interface Job {
  size: number;
  sampleLength: number;
  operations: number;
}

export interface Work {
  /** Nanoseconds for each operation, or bytes for each todo. */
  round(): number;
  /** What all the rounds came to. */
  result(): unknown;
}

export function timed(count: number, operate: () => void): number {
  const start = process.hrtime.bigint();
  for (let done = 0; done < count; done++) operate();
  return Number(process.hrtime.bigint() - start) / count;
}
