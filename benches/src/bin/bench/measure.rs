//! Starting workers, and having them take turns.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::report::{Figure, Size, Unit};
use crate::rows::{Input, Program, ROUNDS, Row, Side};

/// Rounds that are not counted, so that caches fill and V8 compiles.
const WARM_UP: usize = 4;

/// How many rounds each side of a row does.
struct Rounds {
    warm_up: usize,
    counted: usize,
}

pub struct Bench {
    documents: TempDir,
    trace: Option<PathBuf>,
    quick: bool,
}

impl Bench {
    pub fn new(trace: Option<PathBuf>, quick: bool) -> Result<Self> {
        Ok(Self { documents: tempfile::tempdir()?, trace, quick })
    }

    /// Measures both sides of a row. Returns `None` if the row needs a trace and there is none.
    pub fn compare(&self, row: &Row, size: usize) -> Result<Option<Figure>> {
        if row.input == Input::Trace && self.trace.is_none() {
            eprintln!("{}: left out, because PLEACH_CORPUS is not set", row.name);
            return Ok(None);
        }
        let used = if self.quick && size == row.size { size.min(1000) } else { size };
        eprintln!("{} at {used}", row.name);
        let input = self.input(row.input, used)?;
        let mut workers = [
            Worker::start(&row.ours, used, input.as_deref())?,
            Worker::start(&row.baseline, used, input.as_deref())?,
        ];
        // Neither worker is timed while the other is still starting.
        for worker in &mut workers {
            worker.wait_until_ready()?;
        }
        let Rounds { warm_up, counted } = self.rounds(row, size);
        let mut rounds_of = [Vec::new(), Vec::new()];
        for round in 0..warm_up + counted {
            // The sides take turns to go first.
            for side in [round % 2, 1 - round % 2] {
                let figure = workers[side].round()?;
                if round >= warm_up {
                    rounds_of[side].push(figure);
                }
            }
        }
        let [ours, baseline] = workers.map(|mut worker| worker.ask("result"));
        check_agreement(&ours?, &baseline?).with_context(|| format!("in the row {}", row.name))?;
        let [ours, baseline] = rounds_of.map(if row.input == Input::Trace { mean } else { median });
        eprintln!("  {ours:.0} against {baseline:.0}");
        let unit =
            if row.ours.program == Program::MemoryWorker { Unit::Bytes } else { Unit::Nanoseconds };
        let figure = Figure::alone(row.name.clone(), unit, ours).against(row.against, baseline);
        let size =
            (row.input != Input::Trace).then_some(Size { todos: size, is_usual: size == row.size });
        Ok(Some(Figure { size, target: row.target, ..figure }))
    }

    fn rounds(&self, row: &Row, size: usize) -> Rounds {
        // A count of bytes does not vary, and V8 becomes very slow with a second million models.
        if self.quick || row.ours.program == Program::MemoryWorker {
            return Rounds { warm_up: 0, counted: 1 };
        }
        if row.input == Input::Trace {
            return Rounds { warm_up: 0, counted: ROUNDS };
        }
        let has_slow_baseline = row.baseline.operations < 10 || row.name == "append-yjs";
        if has_slow_baseline && size > 100_000 {
            return Rounds { warm_up: 0, counted: 3 };
        }
        if has_slow_baseline && size > 10_000 {
            return Rounds { warm_up: 1, counted: 5 };
        }
        Rounds { warm_up: WARM_UP, counted: ROUNDS }
    }

    /// The cost of one of `rows::growing`.
    pub fn alone(&self, name: &str, size: usize) -> Result<f64> {
        eprintln!("{name} at {size}");
        let engine = ["yjs", "loro"].into_iter().find(|engine| name.ends_with(engine));
        let input = self.input(engine.map_or(Input::Nothing, Input::Document), size)?;
        let side = Program::Worker
            .doing(format!("ours/{name}"), if self.quick { 20 } else { 500 })
            .scattered();
        let mut worker = Worker::start(&side, size, input.as_deref())?;
        worker.wait_until_ready()?;
        let count = if self.quick { 1 } else { 9 };
        let rounds = (0..count).map(|_| worker.round()).collect::<Result<_>>()?;
        worker.ask("result")?;
        Ok(median(rounds))
    }

    fn input(&self, input: Input, size: usize) -> Result<Option<PathBuf>> {
        let engine = match input {
            Input::Nothing => return Ok(None),
            Input::Trace => return Ok(self.trace.clone()),
            Input::Document(engine) => engine,
        };
        let path = self.documents.path().join(format!("{engine}-{size}"));
        if !path.exists() {
            let writer = Program::Worker.doing(format!("document/{engine}"), 0);
            ensure!(
                command(&writer, size, Some(&path))?.status()?.success(),
                "no {engine} document was made"
            );
        }
        Ok(Some(path))
    }
}

/// Our result may have more members than the baseline's, but must match each one that the baseline
/// has.
fn check_agreement(ours: &Json, baseline: &Json) -> Result<()> {
    let facts = baseline
        .as_object()
        .filter(|facts| !facts.is_empty())
        .context("the baseline has no result")?;
    ensure!(
        facts.iter().all(|(key, fact)| ours.get(key) == Some(fact)),
        "our result is {ours}, but the baseline's is {baseline}"
    );
    Ok(())
}

pub fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn mean(figures: Vec<f64>) -> f64 {
    figures.iter().sum::<f64>() / figures.len() as f64
}

fn command(side: &Side, size: usize, input: Option<&Path>) -> Result<Command> {
    let beside = |name: &str| {
        let file = format!("{name}{}", std::env::consts::EXE_SUFFIX);
        std::env::current_exe().map(|own| Command::new(own.with_file_name(file)))
    };
    let mut command = match side.program {
        Program::Worker => beside("worker")?,
        Program::MemoryWorker => beside("memory-worker")?,
        Program::PeersWorker => beside("peers-worker")?,
        Program::Node => {
            let mut node = Command::new("node");
            // Without this, MobX and mobx-keystone run their development checks.
            node.env("NODE_ENV", "production").args(["--expose-gc", "--max-old-space-size=12000"]);
            node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/js/dist/main.js"));
            node
        }
    };
    command
        .arg(&side.work)
        .args([size, side.sample_len, side.operations].map(|number| number.to_string()))
        .args(input);
    Ok(command)
}

struct Worker {
    work: String,
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Worker {
    fn start(side: &Side, size: usize, input: Option<&Path>) -> Result<Self> {
        let mut command = command(side, size, input)?;
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process =
            started.with_context(|| format!("cannot start {:?}", command.get_program()))?;
        let answers = BufReader::new(process.stdout.take().context("it has no output")?);
        Ok(Self { work: side.work.clone(), process, answers })
    }

    fn wait_until_ready(&mut self) -> Result<()> {
        self.ask("ready")?;
        #[cfg(target_os = "linux")]
        self.pin()?;
        Ok(())
    }

    /// Puts its main thread on the core that every worker gets, since the cores of a virtual machine
    /// differ in speed from moment to moment. Node's compiler and collector keep the others.
    #[cfg(target_os = "linux")]
    fn pin(&self) -> Result<()> {
        use rustix::thread::{CpuSet, Pid, sched_getaffinity, sched_setaffinity};
        let allowed = sched_getaffinity(None)?;
        let mut one = CpuSet::new();
        one.set((0..CpuSet::MAX_CPU).find(|&core| allowed.is_set(core)).context("no core")?);
        Ok(sched_setaffinity(Some(Pid::from_child(&self.process)), &one)?)
    }

    fn round(&mut self) -> Result<f64> {
        self.ask("round")?.as_f64().context("a round's figure is not a number")
    }

    fn ask(&mut self, question: &str) -> Result<Json> {
        let mut answer = String::new();
        writeln!(self.process.stdin.as_mut().context("it has no input")?, "{question}")?;
        self.answers.read_line(&mut answer)?;
        answer.parse().with_context(|| format!("the worker for {:?} gave no {question}", self.work))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn results_must_agree_on_all_that_the_baseline_says() {
        let ours = json!({ "done": 3, "updates": 7 });
        assert!(check_agreement(&ours, &json!({ "done": 3 })).is_ok());
        for baseline in
            [json!({ "done": 4 }), json!({ "done": 3, "seen": 1 }), json!({}), json!(null)]
        {
            assert!(check_agreement(&ours, &baseline).is_err(), "{baseline}");
        }
    }
}
