//! What the benchmark's programs share.
//!
//! `bench` starts one worker process for each side of a row, and has them take turns. A worker
//! answers the line `ready` once it has started, `round` with one figure, and `result` with JSON
//! that must agree with the other side's.

pub mod todos;

use std::io::BufRead;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};
use clap::Parser;
use serde_json::Value as Json;

/// What a worker is started with.
#[derive(Parser)]
pub struct Job {
    /// The name of the work.
    pub work: String,
    /// How many todos, or graph nodes.
    pub size: usize,
    /// How many of the todos are visited.
    pub sample_len: usize,
    /// How many operations one round has.
    pub operations: usize,
    /// The document or trace to read.
    pub input: Option<PathBuf>,
}

/// Something to measure.
pub trait Work {
    /// Does one round, and returns nanoseconds for each operation, or bytes for each todo.
    fn round(&mut self) -> Result<f64>;

    /// What all the rounds came to.
    fn result(&mut self) -> Result<Json>;
}

/// Answers the driver until it closes this program's input.
pub fn serve(mut work: Box<dyn Work>) -> Result<()> {
    for line in std::io::stdin().lock().lines() {
        match line?.as_str() {
            "ready" => println!("null"),
            "round" => println!("{}", work.round()?),
            "result" => println!("{}", work.result()?),
            other => bail!("{other:?} is no command"),
        }
    }
    // Freeing a million todos takes seconds.
    std::mem::forget(work);
    Ok(())
}

/// The mean nanoseconds that `operate` takes over `inputs`.
pub fn timed<T>(inputs: Vec<T>, mut operate: impl FnMut(T) -> Result<()>) -> Result<f64> {
    let count = inputs.len();
    let start = Instant::now();
    for input in inputs {
        operate(input)?;
    }
    Ok(start.elapsed().as_nanos() as f64 / count.max(1) as f64)
}
