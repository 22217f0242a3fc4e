//! What the fuzz targets do with their input. Each panics if a promise is broken.

mod frames;
mod json;
mod model;
mod operations;
mod peers;
mod updates;

use std::backtrace::Backtrace;
use std::sync::{Mutex, Once};

pub use frames::{loro_frame, yjs_frame};
pub use json::{actions, patches, snapshots};
pub use operations::operations;
pub use peers::peers;
pub use updates::{loro_update, yjs_update};

/// libFuzzer's own hook aborts at any panic, but those inside an engine are caught and are no fault.
pub fn run(target: fn(&[u8]), input: &[u8]) {
    static PANICS: Mutex<Vec<String>> = Mutex::new(Vec::new());
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        std::panic::set_hook(Box::new(|panic| {
            PANICS.lock().unwrap().push(format!("{panic}\n{}", Backtrace::capture()))
        }))
    });
    PANICS.lock().unwrap().clear();
    if std::panic::catch_unwind(|| target(input)).is_err() {
        for panic in PANICS.lock().unwrap().iter() {
            eprintln!("{panic:.8000}");
        }
        std::process::abort();
    }
}
