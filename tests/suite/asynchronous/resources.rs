//! Resource stores.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use pleach::prelude::*;
use pleach::{Error, ErrorKind, Result, Runtime};
use pleach_async::{Entry, Resources, ResourcesBuilder};

use super::sleep_ms;
use crate::support::Log;

#[derive(Model, Debug, PartialEq)]
struct Page {
    /// Which response it came in.
    edition: u32,
}

type Response = futures_util::future::BoxFuture<'static, Result<Vec<(u8, Page)>>>;

/// A source that has the ids below 10, fails for 13, and takes 10 ms.
struct Source(Log<Vec<u8>>, Arc<AtomicU32>);

impl Source {
    fn new() -> Self {
        Self(Log::new(), Arc::default())
    }

    fn fetch(&self) -> impl Fn(Vec<u8>) -> Response + use<> {
        let note = self.0.writer();
        let editions = self.1.clone();
        move |ids| {
            let edition = editions.fetch_add(1, Ordering::SeqCst) + 1;
            let () = note(ids.clone());
            Box::pin(async move {
                sleep_ms(10).await;
                let found =
                    ids.iter().filter(|id| **id < 10).map(|&id| (id, Page { edition })).collect();
                if ids.contains(&13) { Err(Error::custom("unlucky")) } else { Ok(found) }
            })
        }
    }

    fn builder(&self) -> ResourcesBuilder<u8, Page> {
        Resources::builder(&Runtime::new()).fetch_many(self.fetch())
    }
}

fn describe(entry: Entry<Page>) -> String {
    match entry {
        Entry::Pending(stale) => format!("pending {}", stale.map_or(0, |page| page.edition)),
        Entry::Ready(page) => format!("ready {}", page.edition),
        Entry::Failed(error) => error.to_string(),
    }
}

#[tokio::test(start_paused = true)]
async fn requests_are_batched_and_shared() -> Result<()> {
    let source = Source::new();
    let one = source.fetch();
    let one = move |id| {
        futures_util::TryFutureExt::map_ok(one(vec![id, 99]), |mut found| {
            found.pop().map(|(_, page)| page)
        })
    };
    let pages = source.builder().fetch_one(one).batch(Duration::from_millis(2), 3).build()?;
    let late = async {
        sleep_ms(5).await;
        pages.get(2).await
    };
    let (many, missing, late) = tokio::join!(pages.get_many([4, 1, 2, 1]), pages.get(50), late);
    assert_eq!(
        (many?.len(), missing.unwrap_err().kind(), late?.edition),
        (4, ErrorKind::NotFound, 1)
    );
    pages.get(1).await?;
    assert_eq!(source.0.take(), [vec![1, 2, 4], vec![50, 99]]);
    assert_eq!(pages.get_all().await.unwrap_err().kind(), ErrorKind::Misuse);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn values_and_failures_go_stale_and_are_fetched_again_only_if_wanted() -> Result<()> {
    let source = Source::new();
    let seen = Log::new();
    let pages = source
        .builder()
        .value_ttl(Duration::from_secs(1))
        .failure_ttl(Duration::from_millis(100))
        .build()?;
    let watched = pages.clone();
    let watch = pages.store().watch(move |_| describe(watched.entry(1)), seen.writer());
    pages.get(2).await?;
    let node = pages.store().at::<Page>("/1").unwrap();
    sleep_ms(1500).await;
    assert_eq!(
        (seen.take(), node.get()?.edition),
        (["pending 0", "ready 1", "pending 1", "ready 2"].map(String::from).into(), 2)
    );
    drop(watch);
    sleep_ms(5000).await;
    assert_eq!(source.0.take(), [vec![1, 2], vec![1]]);

    for (pause, requests) in [(50, 1), (80, 0), (0, 1)] {
        assert_eq!(
            (pages.get(13).await.unwrap_err().to_string(), source.0.take().len()),
            ("unlucky".into(), requests)
        );
        sleep_ms(pause).await;
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_response_never_replaces_what_came_after_its_request() -> Result<()> {
    let source = Source::new();
    let pages = source.builder().build()?;
    let meddle = async {
        sleep_ms(5).await;
        pages.invalidate(2);
        pages.insert(1, Page { edition: 77 })
    };
    let (found, ()) = tokio::try_join!(pages.get_many([1, 2, 3]), meddle)?;
    assert_eq!(found.iter().map(|page| page.edition).collect::<Vec<_>>(), [77, 2, 1]);

    pages.remove(3)?;
    pages.invalidate_all();
    assert_eq!([1, 3].map(|id| describe(pages.entry(id))), ["pending 77", "pending 0"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn fetching_all_serves_single_requests_and_drops_what_has_gone() -> Result<()> {
    let source = Source::new();
    let fetch = source.fetch();
    let editions = source.1.clone();
    let all = move || {
        fetch(if editions.load(Ordering::SeqCst) == 0 { vec![1, 2, 3] } else { vec![1, 3] })
    };
    let pages = Resources::builder(&Runtime::new()).fetch_all(all).build()?;
    let (one, missing, all) = tokio::join!(pages.get(1), pages.get(8), pages.get_all());
    assert_eq!(
        (one?.edition, missing.unwrap_err().kind(), all?.len(), source.0.take().len()),
        (1, ErrorKind::NotFound, 3, 1)
    );

    pages.invalidate_all();
    assert!(matches!(pages.all(), Entry::Pending(Some(stale)) if stale.len() == 3));
    sleep_ms(5).await;
    for id in [3, 9] {
        pages.insert(id, Page { edition: 77 })?;
    }
    assert_eq!(
        pages.get_all().await?.iter().map(|page| page.edition).collect::<Vec<_>>(),
        [2, 77, 77]
    );
    assert_eq!(describe(pages.entry(2)), "there is no such resource");
    assert_eq!(
        (pages.get(5).await.unwrap_err().kind(), source.0.take().len()),
        (ErrorKind::NotFound, 2)
    );
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn all_are_there_whatever_fails_or_goes_stale_meanwhile() -> Result<()> {
    let all = async || {
        sleep_ms(50).await;
        Ok::<_, Error>([1, 13].map(|id| (id, Page { edition: 9 })).into())
    };
    let pages = Source::new().builder().fetch_all(all).build()?;
    let later = async {
        sleep_ms(5).await;
        pages.get_all().await
    };
    let meddle = async {
        sleep_ms(20).await;
        pages.invalidate(1);
    };
    let (single, all, _) = tokio::join!(pages.get(13), later, meddle);
    assert_eq!((single.is_err(), all?.len()), (true, 2));
    assert_eq!([1, 13].map(|id| describe(pages.entry(id))), ["pending 9", "ready 9"]);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn two_resources_can_hold_one_model() -> Result<()> {
    use crate::support::models::{list_of, titles};
    let lists = Resources::builder(&Runtime::new())
        .fetch_one(async |_: u8| Ok::<_, Error>(Some(list_of(&["shared"]))))
        .build()?;
    let lists = lists.get_many([1, 2]).await?;
    assert_eq!([0, 1].map(|index| titles(&lists[index].todos)), [["shared"]; 2]);
    Ok(())
}
