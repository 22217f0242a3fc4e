use pleach::prelude::*;

#[derive(Model)]
struct Misspelt {
    #[model(defualt)]
    done: bool,
}

#[derive(Model)]
#[model(rename_all = "camelcase")]
struct UnknownCase {
    is_done: bool,
}

#[derive(Model)]
struct TwoIds {
    #[model(id)]
    first: Id,
    #[model(id)]
    second: Id,
}

#[derive(Model)]
struct IdWithDefault {
    #[model(id, default = "x")]
    id: Id,
}

#[derive(Model)]
struct ConvertedId {
    #[model(id, convert = parse)]
    id: Id,
}

#[derive(Model)]
struct SameKey {
    title: String,
    #[model(alias = "title")]
    name: String,
}

#[derive(Model)]
struct Reserved {
    #[model(rename = "$order")]
    order: String,
}

#[derive(Model)]
struct Marks {
    #[model(marks(link))]
    bare: Text,
    #[model(marks(link = "never"))]
    unknown: Text,
}

#[derive(Model)]
struct Borrowed<'a> {
    title: &'a str,
}

#[derive(Model)]
#[model(tag = "kind")]
struct TaggedStruct {}

#[derive(Model)]
struct Newtype(#[model(default)] u8);

#[derive(Model)]
enum Never {}

#[derive(Model)]
#[model(name = "app/Shape")]
enum NamedEnum {
    Dot,
}

#[derive(Model)]
#[model(tag = "kind")]
enum TaggedChoice {
    Dot,
}

#[derive(Model)]
enum SameVariant {
    Dot,
    #[model(rename = "Dot")]
    Point,
}

#[derive(Model)]
enum Unnamed {
    Size(#[model(rename = "px")] u8),
}

#[derive(Model)]
#[model(tag = "kind")]
enum FieldLikeTag {
    Circle { kind: u8 },
}

#[derive(Model)]
union Untagged {
    number: u8,
}

fn main() {}
