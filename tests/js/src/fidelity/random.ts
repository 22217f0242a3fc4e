/** A seeded source of choices, so that a failure can be run again. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = (seed * 7919 + 104_729) % 2_147_483_647;
  }

  /** An integer from zero up to, but not including, `bound`. */
  below(bound: number): number {
    this.state = (this.state * 48_271) % 2_147_483_647;
    return Math.floor((this.state / 2_147_483_647) * bound);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!;
  }

  letters(length: number): string {
    return Array.from({ length }, () => String.fromCharCode(97 + this.below(26))).join("");
  }
}
