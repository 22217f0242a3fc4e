//! Values and patches as streams.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt};
use pleach::prelude::*;
use pleach::{Result, Runtime};
use pleach_async::PatchEvent;
use pleach_async::prelude::*;

use super::sleep_ms;
use crate::support::Log;

#[test]
fn a_slow_consumer_gets_the_latest_value() -> Result<()> {
    let store = Store::new(vec![Text::new()])?;
    let nodes = store.runtime().node_count();
    let text = store.at::<Text>("/0").unwrap();
    let mut counts = store.computed(|texts| texts.len()).stream();
    let mut snapshots = store.changes();
    let mut texts = text.changes();
    assert_eq!(
        (counts.next().now_or_never(), snapshots.next().now_or_never()),
        (Some(Some(1)), None)
    );

    for _ in 0..1000 {
        store.edit(|texts| texts.push(""))?;
    }
    store.edit(|texts| texts.remove(0))?;
    assert_eq!(
        [counts.next().now_or_never(), counts.next().now_or_never()],
        [Some(Some(1000)), None]
    );
    assert_eq!(
        (snapshots.next().now_or_never(), texts.next().now_or_never()),
        (Some(Some(store.snapshot())), Some(Some(None)))
    );
    drop((counts, snapshots, texts));
    assert_eq!(store.runtime().node_count(), nodes);
    Ok(())
}

#[test]
fn patches_past_the_capacity_become_one_reset() -> Result<()> {
    let store = Store::new(vec![0])?;
    let mut changes = store.patches(2);
    let mut take = || {
        let describe = |change| match change {
            PatchEvent::Patches(set) => set.patches()[0].path().to_string(),
            PatchEvent::Reset(snapshot) => snapshot.to_json().to_string(),
        };
        std::iter::from_fn(|| changes.next().now_or_never()?).map(describe).collect::<Vec<_>>()
    };
    for n in 1..6 {
        store.edit(|numbers| numbers.push(n))?;
    }
    assert_eq!(take(), ["/1", "/2", "[0,1,2,3,4,5]"]);
    store.edit(|numbers| numbers.remove(0))?;
    assert_eq!(take(), ["/0"]);
    Ok(())
}

#[test]
fn until_notices_what_held_only_briefly() -> Result<()> {
    let store = Store::new(vec![0])?;
    let [mut two, mut three] =
        [2, 3].map(|len| store.until(move |numbers| numbers.len() == len).boxed());
    assert_eq!((&mut two).now_or_never(), None);
    store.apply(vec![0, 0]).and_then(|()| store.apply(vec![]))?;
    assert_eq!([two.now_or_never(), (&mut three).now_or_never()], [Some(()), None]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn debounce_waits_for_quiet_and_throttle_keeps_a_pace() {
    let signal = Runtime::new().signal(0);
    let start = tokio::time::Instant::now();
    let period = Duration::from_millis(100);
    let logs = [Log::new(), Log::new()];
    let [debounced, throttled] = logs
        .each_ref()
        .map(Log::writer)
        .map(|write| move |value| write((start.elapsed().as_millis(), value)));
    let reactions = [
        signal.changes().debounce(period).react(debounced),
        signal.changes().throttle(period).react(throttled),
    ];
    for (value, pause) in (1..).zip([30, 30, 30, 30, 500, 500, 10]) {
        signal.set(value);
        sleep_ms(pause).await;
    }
    drop(reactions);
    sleep_ms(500).await;
    assert_eq!(logs[0].take(), [(220, 5), (720, 6)]);
    assert_eq!(logs[1].take(), [(0, 1), (100, 4), (200, 5), (620, 6), (1120, 7)]);
}
