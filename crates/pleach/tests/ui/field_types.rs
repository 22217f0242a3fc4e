use pleach::prelude::*;

#[derive(Model)]
struct Plain {
    size: u8,
}

#[derive(Model)]
struct NotAModel {
    when: std::time::Instant,
}

#[derive(Model)]
struct FloatId {
    #[model(id)]
    id: f64,
}

#[derive(Model)]
struct WrongDefault {
    #[model(default = "three")]
    count: u8,
}

#[derive(Model)]
struct NoDefault {
    #[model(default)]
    plain: Plain,
}

#[derive(Model)]
struct NothingToDrop {
    #[model(drop_dangling)]
    title: String,
}

#[derive(Model)]
struct WrongChecks {
    #[model(check = not_blank)]
    count: u8,
    #[model(check = length)]
    title: String,
}

fn not_blank(text: &str) -> bool {
    !text.is_empty()
}

fn length(text: &str) -> usize {
    text.len()
}

fn main() {
    let _ = Store::new(MovableList::<Plain>::new());
}
