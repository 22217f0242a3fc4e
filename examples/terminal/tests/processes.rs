//! Real processes of the app, each in a pseudo-terminal whose screen is read back.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_harness::eventually;
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};

struct Terminal {
    app: Box<dyn Child + Send + Sync>,
    keyboard: Box<dyn Write + Send>,
    screen: Arc<Mutex<vt100::Parser>>,
    _pty: Box<dyn MasterPty>,
}

impl Terminal {
    fn start(folder: &Path, arguments: &[&str]) -> Self {
        let pty = native_pty_system().openpty(PtySize::default()).unwrap();
        let mut command = CommandBuilder::new(env!("CARGO_BIN_EXE_terminal"));
        command.args(arguments);
        command.cwd(folder);
        let app = pty.slave.spawn_command(command).unwrap();
        let screen = Arc::new(Mutex::new(vt100::Parser::default()));
        let mut output = pty.master.try_clone_reader().unwrap();
        let shown = screen.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = output.read(&mut buffer) {
                shown.lock().process(&buffer[..len]);
            }
        });
        let terminal =
            Self { app, keyboard: pty.master.take_writer().unwrap(), screen, _pty: pty.master };
        terminal.shows("q quit");
        terminal
    }

    fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    fn text(&self) -> String {
        self.screen.lock().screen().contents()
    }

    #[track_caller]
    fn shows(&self, wanted: &str) {
        eventually(|| Some(self.text()).filter(|text| !text.contains(wanted)), None);
    }

    #[track_caller]
    fn lists(&self, wanted: &[&str]) {
        let todo = |line: &str| {
            let (_, inside_border) = line.split_once('│')?;
            let todo = inside_border.trim_start_matches([' ', '›']).split("  ").next()?;
            todo.starts_with('[').then(|| todo.to_owned())
        };
        eventually(|| self.text().lines().filter_map(todo).collect::<Vec<_>>(), wanted);
    }

    fn ticket(&mut self) -> String {
        self.press("t");
        self.shows("Press any key.");
        let text = self.text();
        self.press(" ");
        text[text.find("pleach1").unwrap()..text.find("Press any").unwrap()].into()
    }

    fn quit(mut self) {
        self.press("q");
        eventually(|| self.app.try_wait().unwrap().map(|status| status.success()), Some(true));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.app.kill();
    }
}

#[test]
fn three_terminals_share_a_list_and_keep_it() {
    let folder = tempfile::tempdir().unwrap();
    let start = |arguments: &[&str]| Terminal::start(folder.path(), arguments);
    let mut desk = start(&["desk"]);
    let mut laptop = start(&["laptop"]);
    desk.press("amilk\rabread\r");
    laptop.press("\x1b[200~nonsense\x1b[201~");
    laptop.shows("this is not a ticket");
    laptop.press(&format!("\x1b[200~{}\x1b[201~", desk.ticket()));
    laptop.lists(&["[ ] milk", "[ ] bread"]);
    desk.shows("[ ] milk  ● laptop");
    let mut phone = start(&["phone\x1b[2J", &laptop.ticket(), "--file", "phone.todos"]);
    desk.shows("synced with 2 peers");
    desk.shows("● phone[2J");

    laptop.press(" ");
    phone.shows("1 of 2 left");
    phone.press("oe, oat\r");
    phone.lists(&["[x] milk, oat", "[ ] bread"]);
    desk.shows("synced with 1 peer");
    desk.press("Kaeggs\r");
    laptop.lists(&["[ ] bread", "[x] milk", "[ ] eggs"]);
    phone.press("o");
    laptop.lists(&["[ ] bread", "[x] milk, oat", "[ ] eggs"]);

    // Undo takes back only one's own change.
    laptop.press("u");
    desk.lists(&["[ ] bread", "[ ] milk, oat", "[ ] eggs"]);
    desk.quit();
    phone.shows("3 of 3 left");
    phone.press("d");
    laptop.lists(&["[ ] bread", "[ ] eggs"]);
    start(&["desk"]).lists(&["[ ] bread", "[ ] eggs"]);
}
