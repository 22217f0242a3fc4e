//! Encoding a seed: an update that every peer writes with the same bytes.

use loro::{ContainerID, ExportMode, ID, LoroDoc, StyleConfigMap, VersionVector};
use pleach::__binding::{ContainerId, MarkRules, Seed};
use pleach::Result;

use crate::editor::Editor;
use crate::error::refused;
use crate::marks::configure_marks;
use crate::values::{kind_of, loro_id};

pub(crate) fn update(seed: &mut Seed<'_>, marks: &MarkRules) -> Result<Vec<u8>> {
    let target = loro_id(seed.container)?;

    // A scratch document lacks the container, so the operations are made on a root and readdressed.
    let draft = LoroDoc::new();
    draft.set_peer_id(seed.author).map_err(refused)?;
    draft.config_text_style(StyleConfigMap::new());
    configure_marks(&draft, marks);
    (seed.fill)(&mut Editor::new(&draft), &ContainerId::Named("seed".into(), kind_of(&target)))?;
    draft.commit();
    let mut json = draft
        .export_json_updates_without_peer_compression(&VersionVector::new(), &draft.oplog_vv())
        .map_err(refused)?;
    for operation in json.changes.iter_mut().flat_map(|change| &mut change.ops) {
        if operation.container.is_root() {
            operation.container = target.clone();
        }
    }

    // Loro 1.17.1 drops operations that arrive before their container does. So a seed depends on
    // the one operation that every peer that can write it has: the one that made its container.
    if let Some(first) = json.changes.first_mut() {
        first.deps.extend(creation_of(target));
    }
    let encoder = LoroDoc::new();
    encoder.import_json_updates(json).map_err(refused)?;
    match encoder.export_pending_updates().map_err(refused)? {
        // A seed with a dependency is pending here, since this document lacks that dependency.
        Some(pending) => Ok(pending),
        None => encoder.export(ExportMode::all_updates()).map_err(refused),
    }
}

/// The operation that made `container`, or for a mergeable one its nearest ordinary ancestor.
fn creation_of(mut container: ContainerID) -> Option<ID> {
    loop {
        match container {
            ContainerID::Normal { peer, counter, .. } => return Some(ID::new(peer, counter)),
            ContainerID::Root { .. } => container = container.parse_mergeable()?.0,
        }
    }
}
