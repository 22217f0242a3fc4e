//! Actions, middleware, guards, logs and sandboxes.

use pleach::prelude::*;
use pleach::{Action, ActionCall, Error, ErrorKind, Result, Trial};

use crate::support::models::*;
use crate::support::*;

#[actions]
impl TodoListEdit<'_> {
    pub fn add(self, title: &str) -> Result<Id> {
        let id = Id::new();
        self.todos().push(Todo { id: id.clone(), ..todo("") })?;
        self.find::<Todo>(&id).unwrap().rename(title.into()).map(|_| id)
    }

    fn add_all(&self, titles: &[String], fails: bool) -> Result<()> {
        for title in titles.iter() {
            self.add(title)?;
        }
        if fails { Err(Error::custom("it failed")) } else { Ok(()) }
    }
}

#[actions]
impl TodoEdit<'_> {
    pub fn rename(self, title: String) -> Result<usize> {
        self.set_title(&title).map(|()| title.len())
    }
}

pub fn describe(action: &Action) -> String {
    let parent = action.parent().map_or(String::new(), |parent| format!(" in {}", parent.name()));
    format!(
        "{}{}{} {}{parent}",
        action.path(),
        if action.path().is_root() { "" } else { " " },
        action.name(),
        json!(action.arguments())
    )
}

fn sent(call: &ActionCall) -> ActionCall {
    serde_json::from_str(&serde_json::to_string(call).unwrap()).unwrap()
}

#[test]
fn middleware_sees_each_start_and_finish_in_its_subtree() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let log = Log::new();
    let finish = log.writer();
    let outer = [
        store.before_action(log.starts(|action| format!("> {}", describe(action)))),
        store.after_action(move |action, result| {
            finish(format!("< {} {:?}", action.name(), result.as_ref().map(Json::is_number)))
        }),
    ];
    let x = store.find::<Todo>("x").unwrap();
    let title = |action: &Action| action.target::<Todo>().unwrap().get().unwrap().title;
    let _inner = x.before_action(log.starts(move |action| format!("x {}", title(action))))?;

    store.edit(|list| list.add("z"))?;
    assert_eq!(
        log.take(),
        [
            r#"> add ["z"]"#,
            r#"> /todos/2 rename ["z"] in add"#,
            "< rename Ok(true)",
            "< add Ok(false)"
        ]
    );
    store.edit(|list| list.todos().move_item(0, 1))?;
    assert_eq!(x.edit(|todo| todo.rename("long".into()))?, 4);
    assert_eq!(log.take(), [r#"> /todos/1 rename ["long"]"#, "x x", "< rename Ok(true)"]);

    drop(outer);
    store.edit(|list| list.add("unseen"))?;
    assert!(log.take().is_empty());
    Ok(())
}

#[test]
fn middleware_cancels_fails_or_replaces() -> Result<()> {
    let store = Store::new(list_of(&["x"]))?;
    let _cancel = store.before_action(|action| {
        if action.arguments()[0] == "cancel" { Err(Error::custom("no")) } else { Ok(()) }
    });
    let _replace = store.after_action(|action, result| match action.arguments()[0].as_str() {
        Some("cancel" | "replace") => *result = Ok(json!(99)),
        Some("fail") => *result = Err(Error::custom("afterwards")),
        Some("mistype") => *result = Ok(json!("many")),
        _ => {}
    });
    // The edit goes on after each, so what is taken back is the action's own doing.
    let rename = |title: &str| {
        store.edit(|list| {
            Ok((
                list.todos().try_get(0)?.rename(title.into()).ok(),
                list.todos().try_get(0)?.title(),
            ))
        })
    };
    assert_eq!(rename("cancel")?, (Some(99), "x".into()));
    assert_eq!([rename("fail")?, rename("mistype")?], [(None, "x".into()), (None, "x".into())]);
    assert_eq!(rename("replace")?, (Some(99), "replace".into()));
    Ok(())
}

#[test]
fn a_bad_call_is_an_error_and_changes_nothing() -> Result<()> {
    let store = Store::new(list_of(&["x"]))?;
    for (call, kind, message) in [
        (
            json!({ "path": "", "name": "set_number", "arguments": [1] }),
            ErrorKind::NotFound,
            "TodoList has no action \"set_number\"",
        ),
        (
            json!({ "path": "/todos/7", "name": "rename" }),
            ErrorKind::Gone,
            "at /todos/7: the target of \"rename\" is not in the tree",
        ),
        (
            json!({ "path": "", "anchor": ["x", 9], "name": "rename" }),
            ErrorKind::Gone,
            "is not in the tree",
        ),
        (
            json!({ "path": "", "name": "add" }),
            ErrorKind::WrongType,
            "`add` takes 1 argument, not 0",
        ),
        (
            json!({ "path": "", "name": "add_all", "arguments": [["a", 2], false] }),
            ErrorKind::WrongType,
            "the argument `titles` of `add_all`: at /1: expected a string, found 2",
        ),
        (
            json!({ "path": "", "name": "add", "arguments": ["twin"], "ids": ["x"] }),
            ErrorKind::DuplicateId,
            "already in use",
        ),
        (
            json!({ "path": "", "name": "add_all", "arguments": [["a"], true] }),
            ErrorKind::Custom,
            "it failed",
        ),
    ] {
        let error = store.apply_action(&serde_json::from_value(call)?).unwrap_err();
        assert!(error.kind() == kind && error.to_string().ends_with(message), "{error:?}");
    }
    assert_eq!(store.get(), list_of(&["x"]));
    assert!(
        serde_json::from_value::<ActionCall>(json!({ "format": 2, "path": "", "name": "add" }))
            .unwrap_err()
            .to_string()
            .contains("format 2")
    );
    Ok(())
}

#[test]
fn format_one_of_a_call_is_read_and_written() -> Result<()> {
    let stored: Json = include_str!("../../fixtures/actions-1.json").parse()?;
    let store = Store::new(TodoList::default())?;
    let calls = serde_json::from_value::<Vec<ActionCall>>(stored.clone())?;
    let log = store.record_actions();
    for call in calls.iter() {
        store.apply_action(call)?;
    }
    assert_eq!(
        (store.get().todos, json!(log.calls())),
        ([Todo { id: "t1".into(), ..todo("oat milk") }].into(), stored)
    );
    Ok(())
}

#[test]
fn a_log_has_what_was_committed_and_can_be_stepped_through() -> Result<()> {
    let store = Store::new(list_of(&["x"]))?;
    let heard = Log::new();
    let log = store.record_actions();
    let _listener = store.on_actions(heard.writer());
    store.edit(|list| list.add("a"))?;
    assert!(store.edit(|list| list.add("lost").and_then(|_| list.todos().remove(9))).is_err());
    store.edit(|list| {
        list.add_all(&["lost".into()], true)
            .or_else(|_| list.add_all(&["b".into(), "c".into()], false))
    })?;
    assert_eq!(
        (log.calls().iter().map(ActionCall::name).collect::<Vec<_>>(), heard.take()),
        (vec!["add", "add_all"], log.calls())
    );

    let mut player = log.player()?;
    player.seek(usize::MAX)?;
    assert_eq!((player.position(), player.store().get()), (2, store.get()));
    assert!(player.back()? && titles(&player.store().get().todos) == ["x", "a"]);
    player.seek(0)?;
    assert!(!player.back()? && player.store().get() == list_of(&["x"]));
    Ok(())
}

on_both_engines! {
    fn a_call_replays_with_its_ids_and_follows_a_moved_target(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let copy = Store::from_snapshot(&a.snapshot())?;
        let log = a.record_actions();
        let _own_ids = [&a.store, &copy].map(|store| store.before_action(Log::new().starts(|_| Id::new())));
        a.edit(|list| list.add_all(&["p".into(), "q".into()], false))?;
        a.edit(|list| list.todos().try_get(0)?.rename("renamed".into()))?;
        log.replay(&copy)?;
        assert_eq!(copy.get(), a.get());

        b.edit(|list| list.archive().push(list.todos().take(0)?))?;
        assert_eq!(b.apply_action(&sent(&log.calls()[1]))?, 7);
        assert_eq!((titles(&b.get().archive), titles(&b.get().todos)), (vec!["renamed"], vec!["y"]));
        sync(&a, &b);
        assert_eq!(log.calls().len(), 2);
    }

    fn a_guard_stops_every_local_write_and_no_remote_one(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let x = a.find::<Todo>("x").unwrap();
        let undo = a.undo_manager().start()?;
        x.edit(|todo| todo.set_done(true))?;
        let guard = x.read_only()?;
        let before = a.doc.fingerprint();
        let edits: [Edit; 4] = [
            |list| list.set_number(1).and_then(|()| list.todos().try_get(0)?.notes().push_str("no")),
            |list| list.todos().try_get(0)?.rename("no".into()).map(drop),
            |list| list.apply(list_of(&["x"])),
            |list| list.apply_patches(&pleach::Patch::from_json_patch(&json!([{ "op": "remove", "path": "/todos/0/done" }]))?),
        ];
        let refusals = edits.into_iter().map(|edit| a.edit(edit)).chain([undo.undo().map(drop)]);
        assert_eq!(refusals.map(|refusal| refusal.unwrap_err().kind()).collect::<Vec<_>>(), [ErrorKind::ReadOnly; 5]);
        assert_eq!(a.doc.fingerprint(), before);

        b.edit(|list| list.todos().try_get(0)?.set_title("remote"))?;
        a.edit(|list| list.todos().move_item(0, 1).and_then(|()| list.todos().try_get(0)?.set_done(true)))?;
        guard.allow(|| x.edit(|todo| todo.notes().push_str("allowed")))?;
        assert_eq!(merged(&a, &b).todos[1], Todo { title: "remote".into(), done: true, notes: "allowed".into(), ..todo("x") });
        assert_eq!(x.edit(|todo| todo.set_done(false)).unwrap_err().to_string(), "at /todos/1: it is read-only");
        drop(guard);
        x.edit(|todo| todo.set_done(false))?;
    }

    fn nothing_notices_a_discarded_sandbox(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        let seen = Log::new();
        let count = a.computed(|list| list.todos().len());
        let flag = a.signal(false);
        let watch = seen.writer();
        let _listeners = [a.reaction(|list| list.todos().len(), move |_, _| watch("effect")), a.before_action(seen.starts(|_| "middleware"))];
        let recorder = a.record_patches();
        let log = a.record_actions();
        let undo = a.undo_manager().start()?;
        let before = a.doc.fingerprint();
        let attempt = |end: fn(usize) -> Trial<usize>| a.sandbox(|list| {
            flag.set(true);
            list.add("tried").map(|_| end(count.get()))
        });

        assert_eq!((attempt(Trial::Discard)?, count.get(), flag.get(), undo.can_undo()), (2, 1, false, false));
        assert!(seen.take().is_empty() && recorder.patches().is_empty() && log.calls().is_empty() && a.doc.fingerprint() == before);
        let twin = a.sandbox(|list| list.archive().push(todo("x")).map(Trial::Discard));
        assert_eq!(twin.unwrap_err().kind(), ErrorKind::DuplicateId);

        attempt(Trial::Keep)?;
        assert_eq!((seen.take(), titles(&merged(&a, &b).todos), log.calls().len()), (vec!["effect"], vec!["x", "tried"], 1));
    }

    fn a_recorder_keeps_local_and_remote_patches_unless_paused(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        let x = a.find::<Todo>("x").unwrap();
let copy = Store::new(todo("x"))?;
        let recorder = x.record_patches()?;
        x.edit(|todo| todo.notes().push_str("hi"))?;
        b.edit(|list| list.set_number(3).and_then(|()| list.todos().try_get(0)?.set_done(true)))?;
        sync(&a, &b);
        copy.apply_patches(&recorder.patches())?;
        assert_eq!(copy.get(), x.get()?);

        recorder.set_paused(true);
        x.edit(|todo| todo.apply_patches(&recorder.inverse()))?;
        assert_eq!(x.get()?, todo("x"));
        assert_eq!(recorder.take().iter().map(|set| set.origin()).collect::<Vec<_>>(), [pleach::Origin::Local, pleach::Origin::Remote]);
    }
}

#[derive(Model, Debug, PartialEq)]
#[model(to_json = summary)]
struct Receipt {
    total: u8,
}

fn summary(_: Json) -> Json {
    json!("a receipt")
}

#[derive(Model, Default)]
struct Till {
    total: u8,
}

#[actions]
impl TillEdit<'_> {
    fn ring(self) -> pleach::Result<Receipt> {
        self.set_total(self.total() + 1).map(|()| Receipt { total: self.total() })
    }
}

#[test]
fn a_result_that_cannot_be_read_from_its_json_still_passes_middleware() -> pleach::Result<()> {
    let store = Store::new(Till::default())?;
    let _middleware = store.before_action(|_| Ok(()));
    assert_eq!(store.edit(|till| till.ring())?, Receipt { total: 1 });
    Ok(())
}

#[test]
fn guards_middleware_and_pauses_end_at_once_inside_a_batch() -> pleach::Result<()> {
    let store = Store::new(Till::default())?;
    let guard = store.read_only();
    let recorder = store.record_patches();
    let veto = store.before_action(|_| Err(pleach::Error::custom("no")));
    store.runtime().batch(|| -> pleach::Result<()> {
        drop((guard, veto));
        for paused in [false, true, false] {
            recorder.set_paused(paused);
            store.edit(|till| till.ring())?;
        }
        Ok(())
    })?;
    let replace = |total| json!({ "op": "replace", "path": "/total", "value": total });
    assert_eq!(pleach::Patch::to_json_patch(&recorder.patches()), json!([replace(1), replace(3)]));
    Ok(())
}
