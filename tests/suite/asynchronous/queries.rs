//! Queries and mutations.

use futures_util::StreamExt;
use pleach::{ErrorKind, Result, Runtime};
use pleach_async::{Mutation, Query};

use super::sleep_ms;
use crate::support::Log;

/// It takes as many milliseconds as it is told, and fails for 13.
async fn echo(number: u64) -> Result<u64, std::fmt::Error> {
    sleep_ms(number).await;
    assert_ne!(number, 66);
    if number == 13 { Err(std::fmt::Error) } else { Ok(number) }
}

#[tokio::test(start_paused = true)]
async fn a_query_runs_while_it_is_observed_and_has_arguments() {
    let runtime = Runtime::new();
    let requests = Log::new();
    let seen = Log::new();
    let argument = runtime.signal(Some(10));
    let request = requests.writer();
    let source = argument.clone();
    let query = Query::new(runtime.computed(move || source.get()), move |number| {
        (request(number), echo(number)).1
    });
    let observe = || {
        let query = query.clone();
        runtime.effect().watch(
            move || (query.data(), query.error().is_some(), query.is_fetching()),
            seen.writer(),
        )
    };
    assert_eq!(
        (query.data(), query.is_fetching(), sleep_ms(50).await, requests.take()),
        (None, false, (), vec![])
    );

    let watch = observe();
    sleep_ms(50).await;
    assert_eq!(seen.take(), [(None, false, true), (Some(10), false, false)]);
    // The slow one is overtaken, and the failure leaves the data.
    for (number, pause) in [(Some(500), 5), (Some(20), 900), (Some(13), 50), (None, 50)] {
        argument.set(number);
        sleep_ms(pause).await;
    }
    assert_eq!(
        seen.take(),
        [
            (Some(10), false, true),
            (Some(20), false, false),
            (Some(20), false, true),
            (Some(20), true, false)
        ]
    );
    assert!(query.error().unwrap().cause().is::<std::fmt::Error>());

    argument.set(Some(30));
    sleep_ms(50).await;
    query.refetch();
    sleep_ms(5).await;
    assert_eq!(requests.take(), [10, 500, 20, 13, 30, 30]);

    drop(watch);
    argument.set(Some(40));
    sleep_ms(100).await;
    assert_eq!((query.data(), query.is_fetching(), requests.take()), (Some(30), false, vec![]));
    let _watches = [observe(), observe()];
    assert_eq!((query.settled().await.unwrap(), requests.take()), (40, vec![40]));
    argument.set(Some(66));
    assert_eq!(query.settled().await.unwrap_err().kind(), ErrorKind::Panicked);
}

#[tokio::test(start_paused = true)]
async fn each_item_of_a_stream_is_the_new_result() {
    let runtime = Runtime::new();
    let seen = Log::new();
    let argument = runtime.signal(3);
    let nodes = runtime.node_count();
    let source = argument.clone();
    let query = Query::streaming(runtime.computed(move || Some(source.get())), |last| {
        futures_util::stream::iter(1..=last).then(echo)
    });
    let watched = query.clone();
    let watch = runtime.effect().watch(move || watched.data(), seen.writer());
    sleep_ms(50).await;
    assert_eq!(seen.take(), [None, Some(1), Some(2), Some(3)]);
    argument.set(0);
    assert_eq!(query.settled().await.unwrap_err().kind(), ErrorKind::NotFound);

    drop((watch, query));
    sleep_ms(1).await;
    assert_eq!(runtime.node_count(), nodes);
}

#[tokio::test(start_paused = true)]
async fn a_mutation_shows_its_latest_call() -> Result<()> {
    let mutation = Mutation::new(&Runtime::new(), echo);
    let slow = mutation.run(100);
    let quick = mutation.run(10);
    assert_eq!((quick.await?, mutation.data(), mutation.is_fetching()), (10, Some(10), true));
    assert_eq!((slow.await?, mutation.data(), mutation.is_fetching()), (100, Some(10), false));
    assert!(
        mutation.run(13).await.is_err()
            && mutation.error().is_some()
            && mutation.data() == Some(10)
    );
    Ok(())
}
