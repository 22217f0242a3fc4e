//! What a failed command or flow leaves in the action log, and of the commands that built on it.

use pleach::prelude::*;
use pleach::{ActionLog, Error, ErrorKind, Result};
use pleach_async::{CommandQueue, Target, Task};

use super::sleep_ms;
use crate::support::models::*;
use crate::support::*;

type Queue = CommandQueue<TodoList>;

fn fail(queue: &Queue, optimistic: Edit) -> Task<()> {
    queue.push("refused", optimistic, async |_| {
        sleep_ms(10).await;
        Err(Error::custom("refused"))
    })
}

/// Its async step writes `name` to `sent` as it ends.
fn succeed(queue: &Queue, sent: &Log<&'static str>, name: &'static str, step: Edit) -> Task<()> {
    let send = sent.writer();
    queue.push(name, step, async move |_| {
        sleep_ms(20).await;
        send(name);
        Ok(())
    })
}

fn rename(list: TodoListEdit<'_>, id: &str, title: &str) -> Result<()> {
    let todo = list.find::<Todo>(id).ok_or_else(|| Error::custom("no such todo"))?;
    todo.rename(title.into()).map(drop)
}

/// The first argument of each call, after checking that the log plays to the store's state.
fn logged(log: &ActionLog<TodoList>, store: &Store<TodoList>) -> Result<Vec<Json>> {
    let mut player = log.player()?;
    player.seek(usize::MAX)?;
    assert_same(&player.store().snapshot(), &store.snapshot(), "the log, played");
    Ok(log.calls().iter().map(|call| call.arguments()[0].clone()).collect())
}

#[tokio::test(start_paused = true)]
async fn the_log_drops_the_actions_of_a_flow_that_is_taken_back() -> Result<()> {
    for is_transactional in [true, false] {
        let store = Store::new(TodoList::default())?;
        let log = store.record_actions();
        let mut flow = store.flow("import");
        if is_transactional {
            flow = flow.transactional();
        }
        let task = flow.start(async |flow| {
            flow.edit(|list| list.add("first"))?;
            sleep_ms(10).await;
            flow.edit(|list| list.add("second"))?;
            Err::<(), _>(Error::custom("offline"))
        });
        sleep_ms(5).await;
        store.edit(|list| list.add("other"))?;
        assert!(task.await.is_err());
        let kept: &[_] = if is_transactional { &["other"] } else { &["first", "other", "second"] };
        assert_eq!(logged(&log, &store)?, kept);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_log_has_a_command_that_is_made_again_once() -> Result<()> {
    for title in ["refused", "accepted"] {
        let store = Store::new(list_of(&["x"]))?;
        let log = store.record_actions();
        let queue = CommandQueue::in_order(&store);
        let refused = fail(&queue, |list| rename(list, "x", "refused"));
        let accepted = queue.push("rename", move |list| rename(list, "x", title), async |_| Ok(()));
        assert!(refused.await.is_err());
        accepted.await?;
        assert_eq!(logged(&log, &store)?, [title]);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_command_that_needed_a_failed_one_fails_and_does_not_run() -> Result<()> {
    let dependents: [Edit; 4] = [
        |list| rename(list, "new", "renamed"),
        |list| list.todos().remove(1),
        |list| list.archive().push(list.todos().take(1)?),
        |list| list.set_selected(Some(list.todos().try_get(1)?.to_ref())),
    ];
    for (number, dependent) in dependents.into_iter().enumerate() {
        for at_once in [1, 3] {
            let store = Store::new(list_of(&["x"]))?;
            let queue = CommandQueue::parallel(&store, at_once);
            let sent = Log::new();
            let refused = fail(&queue, |list| list.todos().push(todo("new")));
            let dependent = succeed(&queue, &sent, "dependent", dependent);
            let unrelated = succeed(&queue, &sent, "unrelated", |list| list.votes().add(1));

            assert!(refused.await.is_err());
            let kind = dependent.await.unwrap_err().kind();
            assert_eq!(kind, if number == 0 { ErrorKind::Custom } else { ErrorKind::OutOfRange });
            unrelated.await?;
            assert_eq!(sent.take(), ["unrelated"], "command {number}");
            assert_eq!(store.get(), TodoList { votes: Counter(1), ..list_of(&["x"]) });
            assert!(queue.is_empty());
        }
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failure_spreads_down_a_chain_and_no_further() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let queue = CommandQueue::in_order(&store);
    let sent = Log::new();
    let refused = fail(&queue, |list| list.todos().push(todo("a")));
    let second = succeed(&queue, &sent, "second", |list| {
        rename(list, "a", "renamed")?;
        list.todos().push(todo("b"))
    });
    let third = succeed(&queue, &sent, "third", |list| rename(list, "b", "renamed"));
    let unrelated = succeed(&queue, &sent, "unrelated", |list| list.archive().push(todo("c")));
    store.edit(|list| list.archive().try_get(0)?.notes().push_str("typed meanwhile"))?;

    assert!(refused.await.is_err());
    assert_eq!(store.get().todos.len(), 0);
    assert!(second.await.is_err() && third.await.is_err());
    unrelated.await?;
    let archive = vec![Todo { notes: "typed meanwhile".into(), ..todo("c") }];
    assert_eq!(store.get(), TodoList { archive, ..TodoList::default() });
    assert_eq!(sent.take(), ["unrelated"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_step_that_goes_with_a_failed_command_is_made_again_if_it_can_be() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let queue = CommandQueue::in_order(&store);
    let sent = Log::new();
    let refused = fail(&queue, |list| list.todos().push(todo("x")));
    let finish = succeed(&queue, &sent, "finish", |list| {
        if list.todos().is_empty() {
            list.todos().push(todo("x"))?;
        }
        list.todos().try_get(0)?.set_done(true)
    });
    assert!(refused.await.is_err());
    finish.await?;
    assert_eq!(store.get().todos, [Todo { done: true, ..todo("x") }].into());
    Ok(())
}
