//! What the server counts, for Prometheus. No label holds a client's text.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use scopeguard::ScopeGuard;

pub(crate) struct Metrics {
    pub connections: Gauge,
    pub documents: Gauge,
    pub updates: Counter,
    pub update_bytes: Counter,
    pub commit_seconds: Histogram,
    pub compactions: Counter,
    pub storage_errors: Counter,
    pub slow_readers: Counter,
    pub refusals: Family<[(&'static str, &'static str); 1], Counter>,
    registry: Registry,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("pleach");
        macro_rules! register {
            ($name:literal, $help:literal, $metric:expr) => {{
                let metric = $metric;
                registry.register($name, $help, metric.clone());
                metric
            }};
        }
        Self {
            connections: register!("connections", "Open sockets", Gauge::<i64>::default()),
            documents: register!(
                "documents_loaded",
                "Documents in memory",
                Gauge::<i64>::default()
            ),
            updates: register!("updates", "Updates stored", Counter::<u64>::default()),
            update_bytes: register!(
                "update_bytes",
                "Bytes of the updates stored",
                Counter::<u64>::default()
            ),
            commit_seconds: register!(
                "commit_seconds",
                "Time to store a batch of updates",
                Histogram::new(exponential_buckets(0.0005, 2.0, 15))
            ),
            compactions: register!("compactions", "Logs compacted", Counter::<u64>::default()),
            storage_errors: register!(
                "storage_errors",
                "Failed reads and writes",
                Counter::<u64>::default()
            ),
            slow_readers: register!(
                "slow_readers",
                "Clients dropped for falling behind",
                Counter::<u64>::default()
            ),
            refusals: register!(
                "refusals",
                "Requests and updates refused",
                Family::<[(&'static str, &'static str); 1], Counter>::default()
            ),
            registry,
        }
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

pub(crate) type GaugeGuard = ScopeGuard<Gauge, fn(Gauge)>;

/// Adds one to `gauge` until the result is dropped.
pub(crate) fn count_while_held(gauge: &Gauge) -> GaugeGuard {
    gauge.inc();
    scopeguard::guard(gauge.clone(), |gauge| {
        gauge.dec();
    })
}
