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

/** Gives the next item of the tour at each call. */
function tour<T>(items: readonly T[], length: number): () => T {
  const middle = Math.floor(items.length / 2);
  const stops = Array.from({ length }, (_, stop) => items[(middle + stop * 7919) % items.length]!);
  let visits = 0;
  return () => stops[visits++ % length]!;
}

function checksum(todos: readonly { done: boolean }[]): number {
  return todos.reduce((sum, todo, index) => sum + (todo.done ? index + 1 : 0), 0);
}

function keystoneList(size: number): TodoList {
  return new TodoList({ todos: plainTodos(size).map((todo) => new Todo(todo)) });
}

export function keystoneEdit({ size, stops, operations }: Job): Work {
  const list = keystoneList(size);
  const next = tour(list.todos, stops);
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
  // Kept, so that it is not collected before it is measured.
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

export function derived({ size, stops, operations }: Job): Work {
  const todos = observable(plainTodos(size));
  const next = tour(todos, stops);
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

export function loroMirror({ size, stops, operations }: Job): Work {
  const todo = schema.LoroMap({ id: schema.String(), text: schema.String(), done: schema.Boolean() });
  const doc = new LoroDoc();
  const mirror = new Mirror({
    doc,
    schema: schema({ todos: schema.LoroMovableList(todo, (item) => item.id) }),
  });
  mirror.setState({ todos: plainTodos(size) });
  doc.subscribeLocalUpdates(() => {});
  const next = tour(Array.from({ length: size }, (_, index) => index), stops);
  const toggle = (index: number) =>
    mirror.setState((state) => {
      state.todos[index]!.done = !state.todos[index]!.done;
    });
  return {
    round: () => timed(operations, () => toggle(next())),
    result: () => ({ done: checksum(doc.toJSON().todos) }),
  };
}
