//! `pleach serve` beside @y/websocket-server, and on PostgreSQL. It reads `/proc`, so it needs Linux.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use pleach_harness::{Cluster, Served};

use crate::load::{Client, take_turns};
use crate::measure::median;
use crate::report::{Figure, Unit};

const GAP: Duration = Duration::from_millis(1);

pub struct Servers {
    pub quick: bool,
}

/// Starts `pleach serve`, with the `pleach` that was built beside this program.
fn serve(options: &[&str]) -> Result<Served> {
    let pleach = std::env::current_exe()?.with_file_name("pleach");
    ensure!(pleach.exists(), "`pleach` has not been built; use `cargo xtask`");
    let mut command = Command::new(pleach);
    Ok(Served::start(
        command.args(["serve", "--listen", "127.0.0.1:0"]).args(options).env("RUST_LOG", "error"),
    ))
}

fn reference() -> Result<Served> {
    Served::y_websocket().context("@y/websocket-server is not installed")
}

/// The processor time that all the server's threads have used so far, in nanoseconds.
fn processor_time(served: &Served) -> Result<f64> {
    let of = |thread: std::io::Result<fs::DirEntry>| {
        let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
        anyhow::Ok(figures.split(' ').next().unwrap_or_default().parse::<f64>()?)
    };
    fs::read_dir(format!("/proc/{}/task", served.process.id()))?.map(of).sum()
}

fn peak_memory(served: &Served) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{}/status", served.process.id()))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn percentile(delays: &[Duration], percent: usize) -> f64 {
    delays[delays.len() * percent / 100].as_nanos() as f64
}

/// Connects `count` clients to one document, spread over the servers.
async fn connect_clients(servers: &[&Served], name: &str, count: usize) -> Result<Vec<Client>> {
    let join = async |number: usize| {
        let (client, _) = Client::join(&servers[number % servers.len()].address, name).await?;
        anyhow::Ok(client)
    };
    try_join_all((0..count).map(join)).await
}

/// Checks that a client that joins now is sent all `keys` of the document.
async fn check_late_joiner(served: &Served, name: &str, keys: usize) -> Result<()> {
    let (_, found) = Client::join(&served.address, name).await?;
    ensure!(found == keys, "a late joiner lacks updates");
    Ok(())
}

impl Servers {
    pub const ROWS: [&str; 4] = ["fan-out", "unbatched", "connections", "postgres"];

    pub async fn measure(&self, row: &str) -> Result<Vec<Figure>> {
        eprintln!("{row}");
        rlimit::increase_nofile_limit(u64::MAX)?;
        match row {
            "fan-out" => self.fan_out(row, &[], [Some(0.2), Some(0.33)]).await,
            "unbatched" => self.fan_out(row, &["--commit-interval", "0"], [None; 2]).await,
            "connections" => self.connections().await,
            _ => self.postgres().await,
        }
    }

    fn scaled(&self, full: usize) -> usize {
        if self.quick { full / 20 } else { full }
    }

    async fn fan_out(
        &self,
        row: &str,
        options: &[&str],
        [time, memory]: [Option<f64>; 2],
    ) -> Result<Vec<Figure>> {
        let count = self.scaled(2000);
        let mut rounds = [Vec::new(), Vec::new()];
        let round_count = if self.quick { 2 } else { 10 };
        for round in 0..round_count {
            let data = tempfile::tempdir()?;
            let side = round % 2;
            let served = match side {
                0 => serve(&[options, &["--data", &data.path().to_string_lossy()]].concat())?,
                _ => reference()?,
            };
            let mut clients = connect_clients(&[&served], "doc", 50).await?;
            let before = processor_time(&served)?;
            let delays = take_turns(&mut clients, count, GAP).await?;
            rounds[side].push([
                processor_time(&served)? - before,
                peak_memory(&served)?,
                percentile(&delays, 50),
                percentile(&delays, 99),
            ]);
            check_late_joiner(&served, "doc", count).await?;
        }
        let parts = [
            ("", Unit::Nanoseconds, time),
            ("-memory", Unit::Bytes, memory),
            ("-p50", Unit::Nanoseconds, None),
            ("-p99", Unit::Nanoseconds, None),
        ];
        let figure = |(index, (suffix, unit, target)): (usize, _)| {
            let [ours, baseline] = rounds
                .each_ref()
                .map(|rounds| median(rounds.iter().map(|round| round[index]).collect()));
            Figure {
                target,
                ..Figure::alone(format!("{row}{suffix}"), unit, ours)
                    .against("@y/websocket-server", baseline)
            }
        };
        Ok(parts.into_iter().enumerate().map(figure).collect())
    }

    /// Five clients on each document, which has one update from each.
    async fn connections(&self) -> Result<Vec<Figure>> {
        let data = tempfile::tempdir()?;
        let mut peaks = Vec::new();
        for served in [serve(&["--data", &data.path().to_string_lossy()])?, reference()?] {
            let mut open = Vec::new();
            for name in (0..self.scaled(1000)).map(|number| number.to_string()) {
                let mut clients = connect_clients(&[&served], &name, 5).await?;
                try_join_all(
                    clients.iter_mut().zip(0..).map(|(client, number)| client.send(number)),
                )
                .await?;
                open.push(clients);
            }
            check_late_joiner(&served, "0", 5).await?;
            peaks.push(peak_memory(&served)?);
        }
        Ok(vec![
            Figure::alone("connections".into(), Unit::Bytes, peaks[0])
                .against("@y/websocket-server", peaks[1]),
        ])
    }

    async fn postgres(&self) -> Result<Vec<Figure>> {
        let Some(cluster) = Cluster::new() else { return Ok(Vec::new()) };
        let data = tempfile::tempdir()?;
        let one = serve(&["--database", &cluster.url()])?;
        let two = serve(&["--database", &cluster.url()])?;
        let mut clients = connect_clients(&[&one, &two], "latency", 2).await?;
        let delays = take_turns(&mut clients, self.scaled(10_000), GAP).await?;
        let delay = |percent| {
            Figure::alone(
                format!("postgres-p{percent}"),
                Unit::Nanoseconds,
                percentile(&delays, percent),
            )
        };
        let mut figures = vec![delay(50), delay(99)];

        let sqlite = serve(&["--data", &data.path().to_string_lossy()])?;
        for (database, servers) in [("postgres", &[&one, &two][..]), ("sqlite", &[&sqlite])] {
            for (shape, documents, batch) in
                [("commits", self.scaled(200), 1), ("updates", self.scaled(20), 100)]
            {
                let mut clients = Vec::new();
                for number in 0..documents {
                    clients
                        .extend(connect_clients(servers, &format!("{shape}-{number}"), 2).await?);
                }
                let start = Instant::now();
                let length = Duration::from_millis(self.scaled(8000) as u64);
                let saved = try_join_all(
                    clients.into_iter().map(|client| client.write_until(start + length, batch)),
                )
                .await?;
                let rate = saved.iter().sum::<usize>() as f64 / start.elapsed().as_secs_f64();
                figures.push(Figure::alone(format!("{database}-{shape}"), Unit::PerSecond, rate));
            }
        }
        Ok(figures)
    }
}
