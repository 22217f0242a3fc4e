//! Decides how long to wait before dialling again.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

const FIRST_DELAY: Duration = Duration::from_millis(100);

/// Delays that grow exponentially, with jitter, up to a limit.
#[derive(Debug)]
pub struct Backoff {
    delays: ExponentialBackoff,
    limit: Duration,
}

impl Backoff {
    /// No delay is longer than `limit`.
    pub fn new(limit: Duration) -> Self {
        // Jitter can double a delay.
        let max_delay = limit / 2;
        let delays = ExponentialBuilder::new()
            .with_min_delay(FIRST_DELAY.min(max_delay))
            .with_max_delay(max_delay)
            .with_jitter()
            .without_max_times()
            .build();
        Self { delays, limit }
    }

    /// How long to wait before the next attempt.
    pub fn next_delay(&mut self) -> Duration {
        self.delays.next().unwrap_or(self.limit)
    }

    /// Starts again from the shortest delay.
    pub fn reset(&mut self) {
        *self = Self::new(self.limit);
    }
}
