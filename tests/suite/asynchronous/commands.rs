//! Command queues.

use futures_util::{FutureExt, StreamExt};
use pleach::prelude::*;
use pleach::{Error, ErrorKind, Result};
use pleach_async::{CommandQueue, Task};

use super::sleep_ms;
use crate::support::models::*;

fn rename(queue: &CommandQueue<Todo>, title: &'static str, takes: u64, succeeds: bool) -> Task<()> {
    let work = async move |_| {
        sleep_ms(takes).await;
        succeeds.then_some(()).ok_or_else(|| Error::custom("refused"))
    };
    queue.push(title, move |todo| todo.set_title(title), work)
}

#[tokio::test(start_paused = true)]
async fn commands_run_in_order_or_side_by_side() -> Result<()> {
    let expected = [
        "a Waiting, b Waiting, c Waiting, a Running, a Done, b Running, b Failed, c Running, c Done",
        "a Waiting, b Waiting, c Waiting, a Running, b Running, b Failed, c Running, c Done, a Done",
    ];
    for (at_once, expected) in (1..).zip(expected) {
        let store = Store::new(list_of(&["x"]))?;
        let queue = CommandQueue::parallel(&store.find::<Todo>("x").unwrap(), at_once);
        let mut events = queue.events();
        let watched = queue.clone();
        let len = store.computed(move |_| watched.len());
        let tasks = [
            rename(&queue, "a", 50, true),
            rename(&queue, "b", 10, false),
            rename(&queue, "c", 10, true),
        ];
        assert_eq!((titles(&store.get().todos), len.get()), (vec!["c"], 3));

        let results = futures_util::future::join_all(tasks).await;
        assert_eq!(
            (
                results.iter().map(Result::is_ok).collect::<Vec<_>>(),
                titles(&store.get().todos),
                len.get()
            ),
            (vec![true, false, true], vec!["c"], 0)
        );
        let seen: Vec<_> = std::iter::from_fn(|| events.next().now_or_never()?)
            .map(|event| format!("{} {:?}", event.name, event.status))
            .collect();
        assert_eq!(seen.join(", "), expected);
    }
    Ok(())
}

/// Whichever fail, and in whatever order they end, the title is that of the last that succeeded.
#[tokio::test(start_paused = true)]
async fn no_failed_command_leaves_its_value_behind() -> Result<()> {
    for (times, outcomes) in [[1, 2, 3], [3, 2, 1], [2, 1, 3], [2, 3, 1], [1, 3, 2], [3, 1, 2]]
        .into_iter()
        .flat_map(|times| (0..8).map(move |bits| (times, bits)))
    {
        let store = Store::new(todo("start"))?;
        let queue = CommandQueue::parallel(&store, 3);
        let names = ["a", "b", "c"];
        let succeeds = |index: usize| outcomes >> index & 1 == 1;
        futures_util::future::join_all(
            (0..3).map(|index| rename(&queue, names[index], times[index] * 10, succeeds(index))),
        )
        .await;
        assert_eq!(
            store.get().title,
            (0..3).rfind(|&index| succeeds(index)).map_or("start", |index| names[index]),
            "{times:?} {outcomes:03b}"
        );
    }
    let store = Store::new(todo("start"))?;
    let queue = CommandQueue::in_order(&store);
    futures_util::future::join_all([
        rename(&queue, "same", 10, false),
        rename(&queue, "same", 10, true),
    ])
    .await;
    assert_eq!(store.get().title, "same");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_command_that_is_cancelled_or_cannot_start_never_runs() -> Result<()> {
    let store = Store::new(vec![0])?;
    let queue = CommandQueue::in_order(&store);
    let mut events = queue.events();
    let first = queue.push(
        "first",
        |numbers| numbers.push(1),
        async |flow| {
            sleep_ms(10).await;
            flow.edit(|numbers| numbers.push(9))
        },
    );
    let second = queue.push(
        "second",
        |numbers| numbers.push(2),
        async |flow| flow.edit(|numbers| numbers.clear()),
    );
    let third = queue.push(
        "third",
        |numbers| numbers.remove(7),
        async |flow| flow.edit(|numbers| numbers.clear()),
    );
    second.cancel();
    assert_eq!(
        [second.await, third.await].map(|result| result.unwrap_err().kind()),
        [ErrorKind::Cancelled, ErrorKind::OutOfRange]
    );
    first.await?;
    assert_eq!(store.get(), [0, 1, 9]);

    futures_util::future::try_join_all(
        (0..400).map(|_| queue.push("more", |_| Ok(()), async |_| Ok(()))),
    )
    .await?;
    assert_eq!(events.next().await.unwrap().missed, 7 + 1200 - 1024);
    Ok(())
}

#[derive(Model, Default)]
#[model(check = is_solvent)]
struct Account {
    balance: Counter,
}

fn is_solvent(account: &AccountView<'_>) -> bool {
    account.balance().get() >= 0
}

fn pay(queue: &CommandQueue<Account>, amount: i64, succeeds: bool) -> Task<()> {
    let work = async move |_| {
        sleep_ms(10).await;
        succeeds.then_some(()).ok_or_else(|| Error::custom("refused"))
    };
    queue.push("pay", move |account| account.balance().add(amount), work)
}

#[tokio::test(start_paused = true)]
async fn a_check_does_not_keep_a_failed_command_in_unnoticed() -> Result<()> {
    let store = Store::new(Account::default())?;
    let errors = crate::support::Log::new();
    let queue = CommandQueue::in_order(&store);
    let note = errors.writer();
    store.on_error(move |error| note(error.to_string()));
    let deposit = pay(&queue, 100, false);
    let withdrawal = pay(&queue, -80, true);
    assert!(deposit.await.is_err());
    assert_eq!(withdrawal.await.unwrap_err().kind(), ErrorKind::CheckFailed);
    assert_eq!((store.get().balance, errors.take().len()), (Counter(0), 0));

    // A plain edit cannot be lifted off, so this deposit has to stay.
    let deposit = pay(&queue, 100, false);
    store.edit(|account| account.balance().add(-80))?;
    assert!(deposit.await.is_err());
    assert_eq!((store.get().balance, errors.take().len()), (Counter(20), 1));
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_command_that_has_been_undone_is_not_taken_back_again() -> Result<()> {
    for redoes in [false, true] {
        let store = Store::new(Account { balance: Counter(5) })?;
        let undo = store.undo_manager().start()?;
        let deposit = pay(&CommandQueue::in_order(&store), 1, false);
        undo.undo()?;
        if redoes {
            undo.redo()?;
        }
        assert!(deposit.await.is_err());
        assert_eq!(
            (store.get().balance, undo.can_undo(), undo.can_redo()),
            (Counter(5), false, false)
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_command_cannot_be_part_of_another_edit() -> Result<()> {
    let store = Store::new(Account::default())?;
    let queue = CommandQueue::in_order(&store);
    let deposit = store.edit(|_| Ok(pay(&queue, 1, false)))?;
    assert_eq!(
        (deposit.await.unwrap_err().kind(), store.get().balance),
        (ErrorKind::Misuse, Counter(0))
    );
    Ok(())
}
