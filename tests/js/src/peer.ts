// What the scenarios need of an engine.

export type Todo = { id: string; title: string };

export interface Peer {
  /** The root map as JSON. */
  json(): Record<string, unknown>;
  /** The changes since the last call, in base64. */
  takeUpdate(): string;
  set(key: string, value: number): void;

  todos(): Todo[];
  finishAndMoveLast(index: number): void;
  archive(todo: Todo, as: "container" | "plain"): void;
  votes(): number;
  vote(amount: number): void;

  notes: {
    toString(): string;
    toDelta(): unknown;
    insert(at: number, text: string): void;
    delete(at: number, length: number): void;
  };
  italicize(start: number, end: number): void;
  encodeCursor(at: number): Uint8Array;
  decodeCursor(cursor: Uint8Array): number | undefined;
}

export const toBase64 = (bytes: Uint8Array) => Buffer.from(bytes).toString("base64");
export const fromBase64 = (text: string) => new Uint8Array(Buffer.from(text, "base64"));
