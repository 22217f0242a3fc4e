//! A lending library's client. It searches as you type, caches books, borrows optimistically and
//! remembers its loans. Run it twice.

mod api;

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use api::Api;
use pleach::prelude::*;
use pleach_async::prelude::*;
use pleach_async::{CommandQueue, Query, Resources};
use pleach_storage::Persisted;

#[derive(Model, Default)]
struct Reader {
    typed: String,
    /// What has been typed, once the typing has paused.
    searched: Option<String>,
    loans: BTreeSet<u32>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let api = Api::start().await?;
    let store = Store::new(Reader::default())?;
    let file = std::env::args_os().nth(1).unwrap_or_else(|| "target/library.json".into());
    let saved = Persisted::in_file(file).include("/loans").start(&store)?;
    saved.hydrated().await?;
    println!("On loan from last time: {:?}", store.get().loans);

    let searching = api.clone();
    let fetching = api.clone();
    let searcher = store.clone();
    let typed =
        store.computed(|reader| reader.typed()).changes().debounce(Duration::from_millis(300));
    let _search =
        typed.react(move |text| drop(searcher.edit(|reader| reader.set_searched(Some(text)))));
    let results = Query::new(store.computed(|reader| reader.searched()), move |text| {
        searching.clone().search(text)
    });
    let books = Resources::builder(store.runtime())
        .fetch_many(move |ids| fetching.clone().books(ids))
        .build()?;

    println!("Three keystrokes make one search, and its books come in one request.");
    for text in ["h", "he", "hedge"] {
        store.edit(|reader| reader.set_typed(text))?;
    }
    let found = results.settled().await?;
    println!("  {:?}", books.get_many(&found).await?);

    println!("Both show as borrowed at once, and the one that is refused goes again.");
    let queue = CommandQueue::in_order(&store);
    let mut requests = Vec::new();
    // The requests wait for this signal, so that the loans can be printed before any is answered.
    let (start_sending, may_send) = tokio::sync::watch::channel(false);
    for id in found {
        let api = api.clone();
        let mut may_send = may_send.clone();
        let request = async move |_| {
            let _ = may_send.wait_for(|may_send| *may_send).await;
            api.lend(id).await
        };
        requests.push(queue.push(
            "borrow",
            move |reader| reader.loans().insert(id).map(drop),
            request,
        ));
    }
    println!("  {:?}", store.get().loans);
    start_sending.send_replace(true);
    for request in requests {
        if let Err(refusal) = request.await {
            println!("  refused: {refusal}");
        }
    }
    println!("  {:?}", store.get().loans);

    println!("A flow borrows a set of books, or leaves none of them on the list.");
    let set = store.flow("borrow set").transactional().start(async move |flow| {
        for id in [3, 1] {
            flow.edit(|reader| reader.loans().insert(id))?;
            api.clone().lend(id).await?;
        }
        Ok(())
    });
    println!("  worked: {}, on loan: {:?}", set.await.is_ok(), store.get().loans);
    Ok(saved.flush().await?)
}
