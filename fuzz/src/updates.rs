//! Whatever a server accepts, it must be able to load, serve and compact.

use bytes::Bytes;
use pleach::Json;
use pleach_protocol::EngineKind;
use pleach_protocol::document::Document;
use pleach_sync::Part;

use crate::model::{Board, bind};

/// Updates follow each other with this between them.
const SEPARATOR: &[u8] = b"\xfe|\xfe";

fn split(mut input: &[u8]) -> Vec<Vec<u8>> {
    let mut updates = Vec::new();
    while let Some(end) = input.windows(SEPARATOR.len()).position(|window| window == SEPARATOR) {
        updates.push(input[..end].to_vec());
        input = &input[end + SEPARATOR.len()..];
    }
    updates.into_iter().chain([input.to_vec()]).take(4).collect()
}

fn serve(engine: EngineKind, updates: Vec<Vec<u8>>) {
    let mut document = Document::new(engine, false);
    let mut log = Vec::<Bytes>::new();
    let mut versions = vec![document.version()];
    for update in updates {
        let _ = document.contains(&update);
        let _ = document.export(Some(&update));
        assert!(!document.is_poisoned());
        match document.admit(update.into()) {
            Ok(admitted) => log.extend(admitted),
            Err(rejection) if rejection.tainted => {
                document = Document::load(engine, false, &log).unwrap()
            }
            Err(_) => {}
        }
        versions.push(document.version());
    }
    if log.is_empty() {
        return;
    }
    for version in versions.iter() {
        drop(document.export(Some(version)).unwrap());
    }
    let compacted = document.compacted().unwrap();
    for updates in [log, compacted] {
        let document = Document::load(engine, false, &updates).unwrap();
        let _ = bind::<Json>(&document, Part::Document).map(|store| store.to_json());
        let _ = bind::<Board>(&document, Part::default()).map(|store| store.get());
    }
}

pub fn yjs_update(input: &[u8]) {
    serve(
        EngineKind::Yjs,
        split(input).into_iter().chain(pleach_yjs::__raw::to_version_one(input)).collect(),
    );
}

pub fn loro_update(input: &[u8]) {
    // Anyone can make a checksum, and a fuzzer would not get past one.
    let sign = |mut update: Vec<u8>| {
        if let Some((header, body)) = update.split_at_mut_checked(20) {
            header[16..].copy_from_slice(
                &xxhash_rust::xxh32::xxh32(body, u32::from_le_bytes(*b"LORO")).to_le_bytes(),
            );
        }
        update
    };
    serve(EngineKind::Loro, split(input).into_iter().map(sign).collect());
}
