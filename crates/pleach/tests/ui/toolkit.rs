use pleach::prelude::*;

#[derive(Model)]
struct Note {
    text: String,
}

#[actions]
impl NoteEdit<'_> {
    fn no_receiver() -> pleach::Result<()> {
        Ok(())
    }
}

#[actions]
impl NoteEdit<'_> {
    async fn awaits(self) -> pleach::Result<()> {
        Ok(())
    }
}

#[actions]
impl NoteEdit<'_> {
    fn returns_nothing(self) {}
}

#[actions]
impl NoteEdit<'_> {
    fn generic(self, text: impl Into<String>) -> pleach::Result<()> {
        self.set_text(text.into())
    }
}

#[actions(all)]
impl NoteEdit<'_> {}

#[actions]
impl Default for Note {}

#[actions]
impl NoteEdit<'_> {
    fn not_a_model(self, _pause: std::time::Duration) -> pleach::Result<()> {
        Ok(())
    }
}

#[derive(Model)]
struct CheckedLocal {
    #[model(local, rename = "other")]
    is_open: bool,
}

#[derive(Model)]
struct FlatList {
    #[model(flatten)]
    notes: Vec<Note>,
}

#[derive(Model)]
struct NoMap {
    #[model(map = "entries")]
    notes: Vec<Note>,
}

#[derive(Model)]
#[model(untagged)]
struct NoEnum {
    #[model(meta("label"))]
    text: String,
}

#[derive(Model)]
#[model(untagged)]
struct NoEnumEither {}

#[derive(Model)]
struct Tally {
    count: u8,
}

#[actions]
impl TallyEdit<'_> {
    fn borrows(&mut self) -> pleach::Result<()> {
        Ok(())
    }
}

#[derive(Model)]
#[model(check = |_| true)]
struct Checked {}

fn main() {}
