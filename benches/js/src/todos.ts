// The todos of `benches/src/todos.rs`, in mobx-keystone, MobX and loro-mirror.

import { LoroDoc } from "loro-crdt";
import { Mirror, schema } from "loro-mirror";
import { autorun, computed, observable, runInAction } from "mobx";
import { Model, idProp, model, onPatches, prop } from "mobx-keystone";
import { type Job, type Work, timed } from "./work.js";

@model("bench/Todo")
class Todo extends Model({ id: idProp, text: prop<string>(), done: prop<boolean>().withSetter() }) {}

@model("bench/TodoList")
class TodoList extends Model({ todos: prop<Todo[]>() }) {}

function plainTodos(size: number) {
  return Array.from({ length: size }, (_, number) => ({
    id: String((BigInt(number) * 2654435761n) % 2n ** 32n).padStart(21, "0"),
    text: `buy milk for day number ${number}`,
    done: false,
  }));
}

/** Picks `length` of the items as Rust's `Sample` does. Each call of the result gives the next one. */
function sample<T>(items: readonly T[], length: number): () => T {
  const middle = Math.floor(items.length / 2);
  const picked = Array.from({ length }, (_, position) => items[(middle + position * 7919) % items.length]!);
  let visits = 0;
  return () => picked[visits++ % length]!;
}

function checksum(todos: readonly { done: boolean }[]): number {
  return todos.reduce((sum, todo, index) => sum + (todo.done ? index + 1 : 0), 0);
}

function keystoneList(size: number): TodoList {
  return new TodoList({ todos: plainTodos(size).map((todo) => new Todo(todo)) });
}

export function keystoneEdit({ size, sampleLength, operations }: Job): Work {
  const list = keystoneList(size);
  const next = sample(list.todos, sampleLength);
  let paths = 0;
  onPatches(list, (patches) => {
    for (const { path } of patches) for (const segment of path) paths += 1 + String(segment).length;
  });
  const toggle = (todo: Todo) => todo.setDone(!todo.done);
  return {
    round: () => timed(operations, () => toggle(next())),
    result: () => ({ done: checksum(list.todos), paths }),
  };
}

export function keystoneMemory({ size }: Job): Work {
  const heap = () => {
    gc!();
    return process.memoryUsage().heapUsed;
  };
  // Each list is kept, so that it is not collected before it is measured.
  const lists: TodoList[] = [];
  return {
    round() {
      const before = heap();
      lists.push(keystoneList(size));
      return (heap() - before) / size;
    },
    result: () => ({ letters: lists.at(-1)?.todos.reduce((sum, todo) => sum + todo.text.length, 0) }),
  };
}

export function derived({ size, sampleLength, operations }: Job): Work {
  const todos = observable(plainTodos(size));
  const next = sample(todos, sampleLength);
  const open = computed(() => todos.filter((todo) => !todo.done).length);
  autorun(() => open.get());
  let last = 0;
  const toggle = () => {
    const todo = next();
    runInAction(() => (todo.done = !todo.done));
    last = open.get();
  };
  return {
    round: () => timed(operations, toggle),
    result: () => ({ done: checksum(todos), open: last }),
  };
}

export function loroMirror({ size, sampleLength, operations }: Job): Work {
  const todo = schema.LoroMap({ id: schema.String(), text: schema.String(), done: schema.Boolean() });
  const doc = new LoroDoc();
  const mirror = new Mirror({
    doc,
    schema: schema({ todos: schema.LoroMovableList(todo, (item) => item.id) }),
  });
  mirror.setState({ todos: plainTodos(size) });
  doc.subscribeLocalUpdates(() => {});
  const next = sample(Array.from({ length: size }, (_, index) => index), sampleLength);
  const toggle = (index: number) =>
    mirror.setState((state) => {
      state.todos[index]!.done = !state.todos[index]!.done;
    });
  return {
    round: () => timed(operations, () => toggle(next())),
    result: () => ({ done: checksum(doc.toJSON().todos) }),
  };
}
