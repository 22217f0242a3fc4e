//! JSON Patches whose paths lead somewhere, which changing the bytes of a patch seldom makes.

use std::sync::LazyLock;

use pleach::{Json, Model, Patch, Path, Store, json};

use crate::json::{patch_board, patch_json};
use crate::model::sample;

const OPERATIONS: [&str; 6] = ["add", "remove", "replace", "move", "copy", "test"];

const SEGMENTS: [&str; 16] = [
    "0",
    "1",
    "2",
    "-",
    "",
    "a",
    "n",
    "id",
    "$type",
    "$order",
    "$frozen",
    "$modelType",
    "data",
    "value",
    "base",
    "-1",
];

static VALUES: LazyLock<Vec<Json>> = LazyLock::new(|| serde_json::from_str(VALUES_JSON).unwrap());

const VALUES_JSON: &str = r#"[
    null, true, false, 0, -0.0, 1, -1, 1.5, 0.1, 255, 1e19, 1e300, 9007199254740993,
    9223372036854775807, -9223372036854775808, 9223372036854775808.0, 18446744073709551615,
    "", "a", "c", "n", "7", "auto", "aGk=", "é😀", "\u0000", "18446744073709551615", "🦜:cid:root-a:Map",
    [], [1], [[]], [1, 0.1], {}, {"a": 1}, {"id": "a"}, {"id": "n"}, {"id": 1}, {"$order": "a0"},
    {"id": "n", "title": "t"}, {"title": "t"}, {"id": "m", "title": "", "cards": [{"title": "u"}]},
    ["aGk=", {"$frozen": true, "data": [1]}], {"$frozen": true, "data": []},
    {"order": 0, "value": "7"}, {"left": "auto", "right": [1, 0.1]}, {"left": 1}, [["k", 1]],
    {"$type": "Fixed", "value": 1}, {"$type": "Auto"}, {"$type": "Pair", "left": {"$type": "Auto"}}
]"#;

/// Each value in `json`, with its path.
fn parts<'a>(json: &'a Json, path: Path, found: &mut Vec<(Path, &'a Json)>) {
    match json {
        Json::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                parts(item, path.join(index), found);
            }
        }
        Json::Object(members) => {
            for (key, member) in members.iter() {
                parts(member, path.join(key), found);
            }
        }
        _ => {}
    }
    found.push((path, json));
}

/// The operations that `steps` choose and that apply to `state`, and the last one in any case.
fn patch<T: Model>(state: T, steps: &[[u8; 5]]) -> Json {
    let store = Store::new(state).unwrap();
    let mut operations = Vec::new();
    for (number, step) in steps.iter().enumerate() {
        let [what, from, to, segment, value] = step.map(usize::from);
        let json = store.to_json();
        let mut found = Vec::new();
        parts(&json, Path::root(), &mut found);
        let [(from, _), (to, _), (_, part)] = [from, to, value].map(|i| &found[i % found.len()]);
        let operation = json!({
            "op": OPERATIONS[what % OPERATIONS.len()],
            "from": from,
            "path": SEGMENTS.get(segment % 32).map_or(to.clone(), |segment| to.join(segment)),
            "value": if what < 192 { &VALUES[value % VALUES.len()] } else { part },
        });
        let applied = Patch::from_json_patch(&json!([operation]))
            .and_then(|patches| store.apply_patches(&patches));
        if applied.is_ok() || number + 1 == steps.len() {
            operations.push(operation);
        }
        // Copies double the tree.
        if found.len() > 256 {
            break;
        }
    }
    operations.into()
}

pub fn operations(input: &[u8]) {
    let Some((mode, steps)) = input.split_first() else { return };
    let steps = steps.as_chunks().0;
    let steps = &steps[..steps.len().min(12)];
    match mode % 4 {
        0 => patch_json(&patch(sample().any, steps)),
        _ => patch_board(input, &patch(sample(), steps)),
    }
}
