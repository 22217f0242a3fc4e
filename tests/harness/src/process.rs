//! Child processes that talk in lines.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, channel};

use crate::{STUCK_TIMEOUT, eventually, free_port, node};

/// A child that is killed when this is dropped.
pub struct Process {
    child: Child,
    lines: Receiver<String>,
}

impl Process {
    /// Starts it, with its input and output piped.
    pub fn start(command: &mut Command) -> Self {
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = started.unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
        });
        Self { child, lines }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The next line that it prints.
    #[track_caller]
    pub fn line(&self) -> String {
        self.lines.recv_timeout(STUCK_TIMEOUT).expect("the process printed no line")
    }

    /// Sends a line, and gives the next that it prints.
    #[track_caller]
    pub fn ask(&self, line: impl std::fmt::Display) -> String {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.line()
    }

    /// Sends SIGTERM, and waits for it to end.
    pub fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        self.wait()
    }

    /// Sends SIGSTOP, after which it does nothing but keeps its sockets open.
    pub fn suspend(&self) {
        self.signal("STOP");
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Waits for it to end.
    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.child.try_wait().unwrap().is_some(), true);
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// A server that is listening.
pub struct Served {
    /// Dropping it is `kill -9`.
    pub process: Process,
    /// Its host and port.
    pub address: String,
}

impl Served {
    /// Starts a program that prints `listening on ADDRESS`.
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let process = Process::start(command);
        let address = process.line().strip_prefix("listening on ").unwrap().into();
        Self { process, address }
    }

    /// Starts @y/websocket-server. `None` after saying that the test is skipped.
    pub fn y_websocket() -> Option<Self> {
        let mut node = node("tests/js/node_modules/@y/websocket-server/src/server.js")?;
        let port = free_port().to_string();
        let process = Process::start(node.env("HOST", "127.0.0.1").env("PORT", &port));
        assert!(process.line().starts_with("running at"));
        Some(Self { process, address: format!("127.0.0.1:{port}") })
    }
}
