//! `pleach-async` and saved snapshots, on tokio's paused clock.

mod commands;
mod flows;
mod persisted;
mod queries;
mod resources;
mod streams;
mod taking_back;

use std::time::Duration;

async fn sleep_ms(milliseconds: u64) {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
}

fn on_paused_clock<R>(test: impl Future<Output = R>) -> R {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(test)
}
