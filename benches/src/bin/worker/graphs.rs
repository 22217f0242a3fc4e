//! Five shapes of reactive graph. `js/src/graphs.ts` builds the same ones.

use anyhow::{Result, bail};
use pleach::{Computed, Runtime, Signal, Subscription};
use pleach_bench::{Job, Work, timed};
use serde_json::{Value as Json, json};

use crate::documents::Total;

/// Keeps every number within what JavaScript holds unboxed.
const MASK: i32 = 0xfffff;
const WIDTH: usize = 20;

pub struct Graph {
    source: Signal<i32>,
    writes: i32,
    operations: usize,
    seen: Total,
    _effects: Vec<Subscription>,
}

impl Graph {
    /// One operation sets the source, which recomputes about `size` values and runs the effects.
    pub fn new(shape: &str, job: &Job) -> Result<Self> {
        let runtime = Runtime::new();
        let seen = Total::default();
        let source = runtime.signal(0);
        let plus = |amount: usize| {
            let source = source.clone();
            runtime.computed(move || source.get() + amount as i32)
        };
        let layers = |combine: fn(&Computed<i32>, &Computed<i32>, &Computed<i32>) -> i32| {
            let mut layer: Vec<_> = (0..WIDTH).map(plus).collect();
            for _ in 1..job.size / WIDTH {
                let node = |at: usize| {
                    let [a, b, c] = [0, 1, 2].map(|step| layer[(at + step) % WIDTH].clone());
                    runtime.computed(move || combine(&a, &b, &c) & MASK)
                };
                layer = (0..WIDTH).map(node).collect();
            }
            layer
        };
        let leaves =
            match shape {
                "deep" => {
                    let mut last = plus(1);
                    for _ in 1..job.size {
                        let above = last;
                        last = runtime.computed(move || above.get() + 1);
                    }
                    vec![last]
                }
                "broad" => (0..job.size).map(plus).collect(),
                "diamond" => {
                    let sides: Vec<_> = (0..job.size).map(plus).collect();
                    vec![runtime.computed(move || {
                        sides.iter().fold(0, |sum, side| (sum + side.get()) & MASK)
                    })]
                }
                "layered" => layers(|a, b, c| a.get() + b.get() + c.get()),
                "dynamic" => layers(|a, b, c| {
                    let first = a.get();
                    first + (first >> 1) + if first & 1 == 0 { b.get() } else { c.get() }
                }),
                other => bail!("no graph is called {other:?}"),
            };
        let effect = |leaf: Computed<i32>| {
            let seen = seen.clone();
            runtime.effect().autorun(move || seen.add(leaf.get() as u64))
        };
        let _effects = leaves.into_iter().map(effect).collect();
        Ok(Self { source, writes: 0, operations: job.operations, seen, _effects })
    }
}

impl Work for Graph {
    fn round(&mut self) -> Result<f64> {
        timed(vec![(); self.operations], |()| {
            self.writes += 1;
            self.source.set(self.writes);
            Ok(())
        })
    }

    fn result(&mut self) -> Result<Json> {
        Ok(json!({ "seen": self.seen.get() & MASK as u64 }))
    }
}
