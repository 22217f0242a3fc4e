//! Does one side of a row: Pleach's, or a bare engine's.

mod bare_loro;
mod bare_yjs;
mod documents;
mod engine;
mod graphs;
mod growth;
mod ours;
mod unbound;

use anyhow::{Context, Result, bail};
use bare_loro::BareLoro;
use bare_yjs::BareYjs;
use clap::Parser;
use engine::Engine;
use pleach_bench::{Job, Work, serve};

fn main() -> Result<()> {
    let job = Job::parse();
    let words: Vec<_> = job.work.split('/').collect();
    let work: Box<dyn Work> = match words[..] {
        ["document", engine] => {
            let path = job.input.context("it needs a file to write")?;
            return Ok(std::fs::write(path, engine.parse::<Engine>()?.document(job.size)?)?);
        }
        ["ours", "edit", "unbound"] => Box::new(unbound::Edit::new(&job)?),
        ["ours", "derived"] => Box::new(unbound::Derived::new(&job)?),
        ["ours", "graph", shape] => Box::new(graphs::Graph::new(shape, &job)?),
        ["ours", "growth", operation, engine] => {
            Box::new(growth::Growth::new(operation, engine, &job)?)
        }
        ["ours", work, engine] => {
            let engine = engine.parse()?;
            documents::work(work, &job, engine, Box::new(ours::Ours(engine)))?
        }
        ["bare", work, "yjs"] => documents::work(work, &job, Engine::Yjs, Box::new(BareYjs))?,
        ["bare", work, "loro"] => documents::work(work, &job, Engine::Loro, Box::new(BareLoro))?,
        _ => bail!("no work is called {:?}", job.work),
    };
    serve(work)
}
