//! Flows.

use pleach::prelude::*;
use pleach::{Error, ErrorKind, Result};
use pleach_async::{Flow, Target, TaskStatus};

use super::{on_paused_clock, sleep_ms};
use crate::support::models::*;
use crate::support::*;

async fn import(flow: Flow<TodoList>) -> Result<usize> {
    for title in ["a", "b", "c"] {
        flow.edit(|list| list.add(title).and_then(|_| list.votes().add(1)))?;
        sleep_ms(10).await;
    }
    flow.read(|list| list.todos().len())
}

#[tokio::test(start_paused = true)]
async fn a_flow_is_one_action_and_one_undo_step() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let log = Log::new();
    let undo = store.undo_manager().start()?;
    let actions = store.record_actions();
    let finish = log.writer();
    let _middleware = [
        store.before_action(log.starts(|action| {
            format!("{} in {:?}", action.name(), action.parent().map(|parent| parent.arguments()))
        })),
        store.after_action(move |action, _| {
            if action.parent().is_none() {
                finish("done".into())
            }
        }),
    ];
    let task = store.flow("import").argument(3).start(import);
    let status = task.watched_status();
    sleep_ms(15).await;
    store.edit(|list| list.set_number(1))?;
    assert_eq!(
        (status.get(), task.await?, status.get()),
        (TaskStatus::Running, 3, TaskStatus::Done)
    );
    let seen: Vec<_> = log.take().into_iter().filter(|line| !line.starts_with("rename")).collect();
    assert_eq!(
        seen,
        [
            "import in None",
            "add in Some([Number(3)])",
            "add in Some([Number(3)])",
            "add in Some([Number(3)])",
            "done"
        ]
    );
    assert_eq!(actions.calls().len(), 3);

    undo.undo()?;
    assert_eq!(store.get(), TodoList { number: 1, ..TodoList::default() });
    undo.undo()?;
    assert!(!undo.can_undo());
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_flow_makes_no_more_steps() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let leaked = Log::new();
    let leak = leaked.writer();
    let task = store.flow("import").start(move |flow| (leak(flow.clone()), import(flow)).1);
    sleep_ms(15).await;
    task.cancel();
    assert_eq!(
        leaked.take()[0].edit(|list| list.set_number(1)).unwrap_err().kind(),
        ErrorKind::Cancelled
    );
    assert_eq!(
        (task.await.unwrap_err().kind(), titles(&store.get().todos)),
        (ErrorKind::Cancelled, vec!["a", "b"])
    );

    let _refusal = store.before_action(|_| Err(Error::custom("not now")));
    assert_eq!(store.flow("import").start(import).await.unwrap_err().to_string(), "not now");
    assert_eq!(store.get().todos.len(), 2);
    Ok(())
}

on_both_engines! {
    fn a_transactional_flow_takes_back_only_its_own_steps(world) {
        for ending in [ErrorKind::Custom, ErrorKind::Panicked, ErrorKind::Cancelled] {
            let (a, b) = world.pair_with(list_of(&["x"]));
            let undo = a.undo_manager().start()?;
            on_paused_clock(async {
                let task = a.flow("import").transactional().start(async move |flow| {
                    flow.edit(|list| list.set_number(1))?;
                    import(flow).await?;
                    assert_ne!(ending, ErrorKind::Panicked);
                    Err::<(), _>(Error::custom("offline"))
                });
                sleep_ms(15).await;
                sync(&a, &b);
                b.edit(|list| list.set_number(2).and_then(|()| list.votes().add(10)).and_then(|()| list.todos().push(todo("remote"))))?;
                sync(&a, &b);
                a.edit(|list| list.todos().insert(2, todo("local")))?;
                (ending == ErrorKind::Cancelled).then(|| task.cancel());
                assert_eq!(task.await.unwrap_err().kind(), ending);
                Result::<()>::Ok(())
            })?;
            assert_eq!(merged(&a, &b), TodoList { number: 2, votes: Counter(10), ..list_of(&["x", "local", "remote"]) });
            undo.undo()?;
            assert_eq!((titles(&a.get().todos), undo.can_undo()), (vec!["x", "remote"], false));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_flow_does_not_split_a_group() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let undo = store.undo_manager().start()?;
    let drag = undo.group();
    store.edit(|list| list.set_number(1))?;
    store.flow("import").start(import).await?;
    store.edit(|list| list.set_number(2))?;
    drop(drag);
    undo.undo()?;
    assert_eq!((store.get().number, store.get().votes), (0, Counter(3)));
    undo.undo()?;
    assert_eq!((store.get(), undo.can_undo()), (TodoList::default(), false));
    Ok(())
}
