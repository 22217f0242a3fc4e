//! Real Yjs, which makes documents and judges what has become of them.

use std::ops::Range;

use pleach_harness::node;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::*;

pub struct RealYjs(Process);

/// What a client that has just joined a server has, and how that arrived.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Joined {
    pub lines: Vec<String>,
    pub longest_message: usize,
    /// The messages after which Yjs had changes that it could not yet apply.
    pub messages_that_waited: usize,
    /// How often the document changed.
    pub changes: usize,
    /// The XML nodes that showed on the way with other content than they have in the end.
    pub incomplete_nodes: usize,
}

impl RealYjs {
    /// `None` if the test is skipped.
    pub fn start() -> Option<Self> {
        Some(Self(Process::start(&mut node("tests/js/dist/fidelity/main.js")?)))
    }

    fn ask<T: DeserializeOwned>(&self, command: Json) -> T {
        serde_json::from_str(&self.0.ask(command)).unwrap()
    }

    /// The updates of random edits by three authors.
    pub fn generate(&self, seed: u64, steps: usize) -> Vec<Vec<u8>> {
        self.ask(json!(["generate", seed, steps]))
    }

    /// A document of one of the shapes in `large.ts`.
    pub fn large(&self, shape: &str) -> Vec<u8> {
        self.ask(json!(["large", shape]))
    }

    /// A line for each item of the document that these updates make.
    pub fn describe(&self, updates: &[Vec<u8>]) -> Vec<String> {
        self.ask(json!(["describe", updates]))
    }

    pub fn describe_version_two(&self, update: &[u8]) -> Vec<String> {
        self.ask(json!(["describeVersionTwo", update]))
    }

    pub fn version_two(&self, updates: &[Vec<u8>]) -> Vec<u8> {
        self.ask(json!(["versionTwo", updates]))
    }

    /// Sends the updates through one client, and describes the document of another that is online.
    pub fn relay(&self, address: &str, name: &str, updates: &[Vec<u8>]) -> Vec<String> {
        self.ask(json!(["relay", format!("ws://{address}/yjs"), name, updates]))
    }

    /// Connects a client that has `updates` already.
    pub fn join(&self, address: &str, name: &str, updates: &[Vec<u8>]) -> Joined {
        self.ask(json!(["join", format!("ws://{address}/yjs"), name, updates]))
    }
}

/// `PLEACH_SEEDS=100..200` gives others.
pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(seeds) = std::env::var("PLEACH_SEEDS") else { return usual };
    let (start, end) = seeds.split_once("..").expect("PLEACH_SEEDS is a range");
    start.parse().unwrap()..end.parse().unwrap()
}

/// Shows only the first line that differs, since there are thousands.
#[track_caller]
pub fn assert_same_lines(found: &[String], wanted: &[String], what: impl std::fmt::Display) {
    assert!(!wanted.is_empty());
    let differs = (0..found.len().max(wanted.len())).find(|&i| found.get(i) != wanted.get(i));
    if let Some(index) = differs {
        panic!(
            "{what}: line {index} is\n{:?}, and should be\n{:?}",
            found.get(index),
            wanted.get(index)
        );
    }
}
