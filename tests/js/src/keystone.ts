// The board of the Rust tests, declared in mobx-keystone with its run-time types.

import {
  ArraySet, Model, ObjectMap, frozen, fromSnapshot, idProp, model, rootRef, tProp, types,
} from "mobx-keystone";

@model("todoSample/Todo")
class Todo extends Model({ id: idProp, text: tProp(types.string), done: tProp(types.boolean) }) {}

const todoRef = rootRef<Todo>("todoSample/TodoRef");
const theme = types.object(() => ({ dark: types.boolean, accent: types.array(types.integer) }));

@model("todoSample/Board")
class Board extends Model({
  id: idProp,
  title: tProp(types.string),
  width: tProp(types.integer),
  zoom: tProp(types.number, 0),
  todos: tProp(types.array(types.model(Todo))),
  selected: tProp(types.maybeNull(types.ref(todoRef))),
  labels: tProp(types.record(types.string)),
  theme: tProp(types.frozen(theme), () => frozen({ dark: false, accent: [] })),
  notes: tProp(types.string),
  votes: tProp(types.objectMap(types.integer), () => new ObjectMap({})),
  tags: tProp(types.arraySet(types.string), () => new ArraySet({})),
  owner: tProp(types.maybeNull(types.string), null),
}) {}

export function summarize(snapshot: unknown) {
  const board = fromSnapshot<Board>(snapshot as never);
  board.typeCheck()?.throw();
  return {
    title: board.title,
    width: board.width,
    selected: board.selected?.current.text,
    label: board.labels["a/b"],
    dark: board.theme.data.dark,
    notes: board.notes,
    votes: board.votes.get("t1"),
    tagged: board.tags.has("home"),
  };
}
