use super::{Names, SourceFile, find_violations};

/// The small crate that each test adds its files to.
const BASE: &[(&str, &str)] = &[
    (
        "lib.rs",
        "pub use model::AnyView;
         pub use serde_json::Value as Json;
         pub use store::{Store, Store as Renamed};
         pub use value::Id;
         pub mod prelude { pub use crate::{Id, Store}; }
         pub mod __private { pub use crate::store::*; }
         pub mod __binding { pub use crate::store::bind; }",
    ),
    ("value/mod.rs", "pub struct Id;"),
    ("document/mod.rs", "pub use raw::*;"),
    ("document/raw.rs", "pub enum Kind { Map, List }"),
    ("schema/mod.rs", "pub enum Form { Leaf(u8), List { movable: bool }, Text }"),
    ("tree/mod.rs", "pub use arena::Node; pub use edit::Editor; pub struct Loose;"),
    ("tree/arena/mod.rs", "pub struct Node;"),
    ("tree/receive.rs", "pub struct Receiver;"),
    ("tree/edit.rs", "pub struct Editor;"),
    ("model/mod.rs", "pub struct AnyView;"),
    ("store/mod.rs", "pub use crate::value::Id; pub struct Store; pub fn bind() {}"),
];

/// Asserts that the files have these violations and no others. Each is given as its place and a
/// part of its reason.
#[track_caller]
fn check(files: &[(&str, &str)], expected: &[(&str, &str)]) {
    let parsed: Vec<SourceFile> = BASE
        .iter()
        .chain(files)
        .map(|(path, text)| SourceFile::parse(path, text).unwrap())
        .collect();
    let found: Vec<String> = find_violations(&parsed, &Names::collect(&parsed))
        .iter()
        .map(|found| format!("{}:{}: {}", found.file, found.line, found.reason))
        .collect();
    assert_eq!(found.len(), expected.len(), "{files:?} gave {found:#?}");
    for (found, (place, reason)) in found.iter().zip(expected) {
        assert!(found.starts_with(&format!("{place}: ")) && found.contains(reason), "{found}");
    }
}

#[test]
fn a_later_layer_is_found_however_it_is_named() {
    for source in [
        "use crate::store::Store;",
        "use crate::{value::Id, store::{self}};",
        "use crate::store::*;",
        "use crate::store::Id;",
        "use crate::Store as Other;",
        "use crate::Renamed;",
        "use crate::prelude::Store;",
        "use crate::__private::Store;",
        "use crate::__binding::bind;",
        "use super::super::store::Store;",
        "use pleach::Store;",
        "use crate as root; type A = root::Store;",
        "use crate::Store; fn reported_once() { Store::new(); }",
        "mod tests { use super::super::super::Store; }",
        "fn f() { use crate::Store; }",
        "fn f() { crate::store::bind(); }",
        "fn f(_: Vec<crate::Store>) {}",
        "fn f() { let crate::Store { .. } = g(); }",
        "fn f() { assert!(crate::Store::new()); }",
        "fn f() { odd!(=> crate::Store::<u8>::new()); }",
        "#[model(codec = crate::Store)] struct A;",
        "macro_rules! m { ($a:ty) => { impl $crate::Store for $a {} }; }",
        "macro_rules! m { () => { use $crate::{Id, store::Store}; }; }",
        "macro_rules! m { () => { $crate::__private::bind() }; }",
        "#[macro_export] macro_rules! m { () => { $crate::Store }; }",
    ] {
        let source = format!("\n{source}");
        check(&[("schema/a.rs", &source)], &[("schema/a.rs:2", "`store`, a later layer")]);
    }
}

#[test]
fn earlier_layers_and_other_crates_may_be_named() {
    for source in [
        "use crate::{Id, Json, document::Kind, prelude::Id as Same};",
        "use super::Form; use super::*; use crate::value::*;",
        "use other::store::Store; fn f(store: u8) { store::bind(store); }",
        "/// See [`crate::Store`].\npub(in crate::schema) struct A;",
        "macro_rules! m { ($a:ty) => { /** [`crate::Store`] */ impl $crate::Id for $a {} }; }",
        "#[macro_export] macro_rules! m { () => { $crate::__private::bind() }; }",
    ] {
        check(&[("schema/a.rs", source)], &[]);
    }
}

#[test]
fn an_exported_macro_is_in_the_layer_that_defines_it() {
    let definition = ("model/a.rs", "#[macro_export] macro_rules! m { () => {}; }");
    check(&[definition, ("store/a.rs", "crate::m!();")], &[]);
    check(&[definition, ("value/a.rs", "crate::m!();")], &[("value/a.rs:1", "`model`")]);
}

#[test]
fn a_glob_must_not_span_layers() {
    for source in ["use crate::*;", "use crate::prelude::*;", "use super::*;"] {
        check(&[("tree/read.rs", source)], &[("tree/read.rs:1", "every layer")]);
    }
}

#[test]
fn globs_of_each_other_are_resolved() {
    check(&[("live/a.rs", "use super::b::*; impl X {}"), ("live/b.rs", "use super::a::*;")], &[]);
}

#[test]
fn every_module_needs_a_layer() {
    check(&[("extra.rs", "")], &[("extra.rs:1", "`extra` is in no layer")]);
    check(&[("lib.rs", "\nmod extra {}")], &[("lib.rs:2", "`extra` is in no layer")]);
    check(&[("tree/extra/a.rs", "")], &[("tree/extra/a.rs:1", "`tree::extra` is in no layer")]);
}

#[test]
fn the_tree_has_layers_of_its_own() {
    for source in ["use super::Editor;", "use crate::tree; type A = tree::edit::Editor;"] {
        check(
            &[("tree/checks.rs", source)],
            &[("tree/checks.rs:1", "`tree::edit`, a later layer")],
        );
    }
    check(&[("tree/checks.rs", "use super::Loose;")], &[("tree/checks.rs:1", "in no layer")]);
    check(&[("tree/checks.rs", "use super::Node;")], &[]);
    check(&[("store/a.rs", "use crate::tree::{Editor, Loose};")], &[]);
}

#[test]
fn modules_of_one_layer_may_name_each_other_unless_forbidden() {
    check(&[("tree/kinds/a.rs", "use crate::tree::{Editor, receive::Receiver};")], &[]);
    check(&[("tree/edit/a.rs", "use crate::tree::receive::Receiver;")], &[]);
    check(
        &[("tree/receive/a.rs", "use crate::tree::Editor;")],
        &[("tree/receive/a.rs:1", "must not name")],
    );
}

#[test]
fn the_exception_is_for_one_item_in_one_file() {
    let source = "use crate::AnyView;\nuse crate::Store;";
    check(&[("schema/callbacks.rs", source)], &[("schema/callbacks.rs:2", "`store`")]);
    check(&[("schema/a.rs", "use crate::AnyView;")], &[("schema/a.rs:1", "`model`")]);
}

#[test]
fn a_later_layer_adds_only_public_or_private_methods() {
    let source = "impl crate::Store {
        pub fn a() {}
        fn b() {}
        pub(crate) fn c() {}
        pub(super) const D: u8 = 0;
    }";
    check(&[("undo/a.rs", source)], &[("undo/a.rs:4", "`c` must"), ("undo/a.rs:5", "`D` must")]);
    check(&[("store/a.rs", source)], &[]);
    let through_alias = "type A = crate::Store; impl A { pub(crate) fn a() {} }";
    check(&[("undo/a.rs", through_alias)], &[("undo/a.rs:1", "`store::Store`")]);
}

#[test]
fn a_struct_has_at_most_twelve_fields() {
    let with_fields = |count| format!("struct A({});", "u8,".repeat(count));
    check(&[("live/a.rs", &with_fields(12))], &[]);
    check(&[("live/a.rs", &with_fields(13))], &[("live/a.rs:1", "13 fields")]);
}

#[test]
fn a_type_has_inherent_impls_in_at_most_five_files() {
    let mut files = vec![
        ("store/a.rs", "impl super::Store {} impl super::Store {}"),
        ("store/b.rs", "use super::*; impl Store {}"),
        ("store/c.rs", "impl crate::Renamed {}"),
        ("store/d.rs", "use crate::Store; impl<T> Store<T> {}"),
        ("store/e.rs", "impl crate::store::Store {}"),
        ("store/f.rs", "impl Clone for crate::Store {}"),
        ("live/a.rs", "struct Store; impl Store {}"),
    ];
    check(&files, &[]);
    files.push(("undo/a.rs", "\nimpl crate::Store {}"));
    check(&files, &[("undo/a.rs:2", "in 6 files")]);
}

fn function_with(body: &str) -> String {
    format!("use crate::{{document::Kind, schema::Form}};\nfn f() {{ {body} }}")
}

#[test]
fn a_match_on_a_kind_has_no_catch_all() {
    for body in [
        "match x { Form::Text => 1, _ => 2 }",
        "match x { Form::Leaf(_) if a => 1, other => 2 }",
        "match x { Some(Form::List { .. }) => 1, _ => 2 }",
        "match x { (Kind::Map, 1) => 1, (_, other, ..) => 2 }",
        "match x { crate::document::Kind::Map => 1, Kind::List | _ => 2 }",
        "use Form::*; match x { Text => 1, _ => 2 }",
        "vec![match x { Form::Text => 1, _ => 2 }]",
        "impl Form { fn f() { match x { Self::Text => 1, _ => 2 } } }",
    ] {
        check(&[("model/a.rs", &function_with(body))], &[("model/a.rs:2", "catch-all")]);
    }
}

#[test]
fn other_matches_and_questions_about_one_kind_are_allowed() {
    for body in [
        "match x { Kind::Map => 1, _ if a => 2, Kind::List => 3 }",
        "match x { (Kind::Map, _) => 1, (Kind::List, _) => 2 }",
        "match x { Some(Kind::Map | Kind::List) => 1, None => 2 }",
        "match x { other @ (Kind::Map | Kind::List) => 1 }",
        "match x { 1 if y == Kind::Map => Kind::Map, _ => Kind::List }",
        "use other::Kind; match x { Kind::Map => 1, _ => 2 }",
        "if let Form::Text = x {} let Form::Text = x else { return }; matches!(x, Form::Text)",
    ] {
        check(&[("model/a.rs", &function_with(body))], &[]);
    }
    let same_name = "enum Kind { A, B } fn f() { match x { Kind::A => 1, _ => 2 } }";
    check(&[("model/a.rs", same_name)], &[]);
}
