use pleach::prelude::*;

#[derive(Model)]
struct Todo {
    title: String,
}

impl TodoView<'_> {
    #[computed(lazy)]
    fn with_arguments(self) -> u8 {
        0
    }

    #[computed]
    fn without_self() -> u8 {
        0
    }

    #[computed]
    async fn later(self) -> u8 {
        0
    }

    #[computed]
    fn nothing(self) {}

    #[computed]
    fn borrows(self, needle: &str) -> bool {
        self.title().contains(needle)
    }
}

impl TodoEdit<'_> {
    #[computed]
    fn on_the_edit_view(self) -> u8 {
        0
    }
}

fn main() {}
