//! What is measured, against what, and the ratio that each row aims to stay under.

const USUAL_SIZE: usize = 10_000;
const TRACE_LEN: usize = 137_154;
pub const ROUNDS: usize = 21;

#[derive(Clone)]
pub struct Row {
    pub name: String,
    pub size: usize,
    /// The most todos with which both sides fit in memory and in a few minutes, or zero if the size
    /// is fixed.
    largest: usize,
    pub ours: Side,
    pub baseline: Side,
    pub against: &'static str,
    pub target: Option<f64>,
    pub input: Input,
}

#[derive(Clone)]
pub struct Side {
    pub program: Program,
    pub work: String,
    pub sample_len: usize,
    pub operations: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    Worker,
    MemoryWorker,
    PeersWorker,
    Node,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Input {
    Nothing,
    Document(&'static str),
    /// Its rounds are the slices of one recording, so they differ and none is a warm-up.
    Trace,
}

impl Row {
    pub fn scales_to(&self, size: usize) -> bool {
        size != self.size && size <= self.largest
    }
}

impl Program {
    pub fn doing(self, work: impl Into<String>, operations: usize) -> Side {
        Side { program: self, work: work.into(), sample_len: 1, operations }
    }
}

impl Side {
    /// Visits so many todos that most of what an operation touches has left the processor's nearer
    /// caches.
    pub fn scattered(self) -> Self {
        Self { sample_len: SCATTERED, ..self }
    }
}

const SCATTERED: usize = 1000;
/// How many more toggles we make than a slow baseline. An even number changes no result.
const EXTRA_TOGGLES: usize = 2000;

pub fn all() -> Vec<Row> {
    use Program::*;
    let row = |name: &str, ours, baseline, against, target| Row {
        name: name.into(),
        size: USUAL_SIZE,
        largest: usize::MAX,
        ours,
        baseline,
        against,
        target,
        input: Input::Nothing,
    };
    let on_engine = |work: &str, engine: &'static str, operations| {
        let [ours, bare] = ["ours", "bare"]
            .map(|side| Worker.doing(format!("{side}/{work}/{engine}"), operations));
        let against = if engine == "yjs" { "bare yrs" } else { "bare loro" };
        Row {
            input: Input::Document(engine),
            ..row(&format!("{work}-{engine}"), ours, bare, against, Some(1.3))
        }
    };
    let engines = ["yjs", "loro"];
    let mut rows = Vec::new();
    for (work, operations) in [("edit", 2501), ("remote", 2501), ("open", 1)] {
        rows.extend(engines.map(|engine| on_engine(work, engine, operations)));
    }
    rows.extend(engines.map(|engine| Row {
        largest: 0,
        input: Input::Trace,
        ..on_engine("text", engine, TRACE_LEN.div_ceil(ROUNDS))
    }));
    rows.push(Row {
        size: 100_000,
        against: "bare Y.Array",
        target: Some(0.01),
        ..on_engine("append", "yjs", 20)
    });
    rows.push(row(
        "edit-unbound",
        Worker.doing("ours/edit/unbound", 2501),
        Node.doing("keystoneEdit", 2501),
        "mobx-keystone",
        Some(0.04),
    ));
    let toggles =
        rows.iter().filter(|row| ["edit", "remote"].iter().any(|work| row.name.starts_with(work)));
    let scattered = |row: &Row| Row {
        name: format!("scattered-{}", row.name),
        ours: row.ours.clone().scattered(),
        baseline: row.baseline.clone().scattered(),
        target: None,
        ..row.clone()
    };
    let scattered: Vec<_> = toggles.map(scattered).collect();
    rows.push(row(
        "memory",
        MemoryWorker.doing("", 1),
        Node.doing("keystoneMemory", 1),
        "mobx-keystone",
        Some(0.2),
    ));
    rows.push(Row {
        size: 100_000,
        ..row(
            "derived",
            Worker.doing("ours/derived", 3 + EXTRA_TOGGLES),
            Node.doing("derived", 3),
            "MobX",
            Some(0.001),
        )
    });
    for shape in ["deep", "broad", "diamond", "layered", "dynamic"] {
        let ours = Worker.doing(format!("ours/graph/{shape}"), 300);
        let alien = Node.doing(format!("graph/{shape}"), 300);
        rows.push(Row {
            size: 1000,
            largest: 0,
            ..row(&format!("graph-{shape}"), ours, alien, "alien-signals", None)
        });
    }
    rows.extend(scattered);
    let peers = [
        ("loro-mirror", Node.doing("loroMirror", 3)),
        ("lorosurgeon", PeersWorker.doing("lorosurgeon", 3)),
        ("autosurgeon", PeersWorker.doing("autosurgeon", 1)),
    ];
    for (name, peer) in
        peers.into_iter().filter(|(_, peer)| cfg!(feature = "peers") || peer.program == Node)
    {
        let ours = Worker.doing("ours/edit/loro", peer.operations + EXTRA_TOGGLES);
        rows.push(Row {
            largest: 0,
            input: Input::Document("loro"),
            ..row(name, ours, peer, name, None)
        });
    }
    rows
}

/// The names of the operations that are measured on our side alone.
pub fn growing() -> impl Iterator<Item = String> {
    let on_each =
        |operation| ["unbound", "yjs", "loro"].map(|store| format!("growth/{operation}/{store}"));
    ["insert", "move", "index", "path", "snapshot", "find", "undo"]
        .into_iter()
        .flat_map(on_each)
        .chain(["growth/sorted-view/unbound".into()])
}
