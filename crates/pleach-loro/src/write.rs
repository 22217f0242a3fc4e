//! Carrying out an edit's operations as one commit.

use std::sync::atomic::Ordering;

use loro::{
    CommitOptions, Container as Handler, ContainerID, ContainerTrait, ExportMode, Frontiers,
    LoroDoc, LoroList, LoroMap, LoroMovableList, LoroText, VersionVector,
};
use pleach::__binding::{Container, ContainerId, Data, Kind, Seed, Sink, Writer};
use pleach::{Error, ErrorKind, Result, Text};

use crate::connection::{Loro, commit_pending};
use crate::editor::{Editor, on_list};
use crate::error::{gone, refused};
use crate::read;
use crate::roots::{Scope, check_name};
use crate::values::{container_id, container_type, to_value};

pub(crate) struct Commit<'a> {
    engine: &'a Loro,
    editor: Editor,
    /// The version at which the edit moved to a fork, if it has. See [`Commit::continue_in_fork`].
    forked_at: Option<VersionVector>,
    begun: bool,
    /// The version at which the open commit began.
    opened_at: Frontiers,
    /// Another thread has used the document during the edit.
    interrupted: bool,
    /// The container just ensured is a text that has been used before, and may still have marks.
    reused_text: bool,
}

impl<'a> Commit<'a> {
    pub fn new(engine: &'a Loro) -> Self {
        Self {
            engine,
            editor: Editor::new(&engine.doc),
            forked_at: None,
            begun: false,
            opened_at: Frontiers::default(),
            interrupted: false,
            reused_text: false,
        }
    }

    fn open_commit(&mut self) {
        self.editor.operations = 0;
        self.opened_at = self.engine.doc.state_frontiers();
        self.engine.observer.committed.store(false, Ordering::SeqCst);
        self.engine.doc.set_next_commit_origin(&self.engine.observer.own_origin);
    }

    /// Notices another thread's use of the document, which Loro 1.17.1 has no transaction to
    /// prevent.
    ///
    /// An import sends its events before it unlocks the document. So once the open commit can be
    /// counted, any import has shown in the inbox.
    fn detect_interruption(&mut self) {
        let Loro { doc, observer, .. } = self.engine;
        // Another thread's empty commit drops the origin. With it set again, a commit that cuts in
        // after this check is still known as ours.
        doc.set_next_commit_origin(&observer.own_origin);
        let pending = doc.get_pending_txn_len();
        self.interrupted |= pending > self.editor.operations;
        // Either some calls changed nothing, or another thread has committed their operations.
        if pending < self.editor.operations {
            self.interrupted |= own_operations_since(doc, &self.opened_at) > pending;
        }
        self.interrupted |=
            observer.committed.load(Ordering::SeqCst) || observer.inbox.has_changes();
    }

    /// A peer's change that is waiting for a seed comes in with that seed, and would shift the
    /// positions that the rest of the edit counts on. Loro 1.17.1 cannot set pending changes aside,
    /// but a fork has none. So the rest of the edit is made in one, and imported at the end.
    fn continue_in_fork(&mut self) -> Result<()> {
        self.detect_interruption();
        let doc = &self.engine.doc;
        doc.commit_with(CommitOptions::new().origin(&self.engine.observer.own_origin));
        let fork = doc.with_stack(|| doc.fork());
        fork.set_peer_id(doc.peer_id()).map_err(refused)?;
        self.forked_at = Some(fork.oplog_vv());
        self.editor = Editor::new(&fork);
        Ok(())
    }

    /// The pending changes come in with the fork, under our own origin, so the store must read
    /// everything again.
    fn import_fork(&mut self, forked_at: &VersionVector) -> Result<()> {
        let Loro { doc, observer, .. } = self.engine;
        observer.inbox.push_out_of_step();
        // If another thread has written meanwhile, its operations have the ids that ours were given.
        commit_pending(doc);
        if doc.oplog_vv().get(&doc.peer_id()) != forked_at.get(&doc.peer_id()) {
            self.interrupted = true;
            return Ok(());
        }
        let update = self.editor.doc.export(ExportMode::updates(forked_at)).map_err(refused)?;
        doc.import_own(&update, &observer.own_origin).map_err(refused)?;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if let Some(forked_at) = self.forked_at.take() {
            self.import_fork(&forked_at)?;
        } else if self.begun {
            self.detect_interruption();
            let Loro { doc, observer, reporter, .. } = self.engine;
            let commit = || doc.commit_with(CommitOptions::new().origin(&observer.own_origin));
            if self.interrupted { commit() } else { reporter.commit_and_report(doc, commit) }
        }
        if self.interrupted {
            self.engine.observer.awaits_late_event.store(true, Ordering::SeqCst);
            let cause = "another thread used the document during the edit; go through `with_doc` or `Replica`";
            return Err(Error::new(ErrorKind::Interrupted, cause));
        }
        Ok(())
    }

    /// Empties a mergeable container, which keeps its content while it is removed.
    fn clear(&mut self, container: &Handler) -> Result<()> {
        self.editor.measure(|| match container {
            Handler::Map(map) => map.clear(),
            Handler::List(list) => list.clear(),
            Handler::MovableList(list) => list.clear(),
            Handler::Text(text) => text.delete(0, text.len_unicode()),
            Handler::Counter(_) | Handler::Tree(_) | Handler::Unknown(_) => Ok(()),
        })
    }
}

/// How many operations this peer has made since `version`, committed or not. It takes time in
/// proportion to the number of authors.
fn own_operations_since(doc: &LoroDoc, version: &Frontiers) -> usize {
    let Some(before) = doc.frontiers_to_vv(version) else { return 0 };
    let own_count = |version: &VersionVector| version.get(&doc.peer_id()).copied().unwrap_or(0);
    usize::try_from(own_count(&doc.oplog_vv()) - own_count(&before)).unwrap_or(0)
}

/// Whether an imported change is waiting for an operation of `author`.
fn is_awaited(doc: &LoroDoc, author: u64) -> Result<bool> {
    let Some(waiting) = doc.export_pending_updates().map_err(refused)? else { return Ok(false) };
    let waiting = LoroDoc::decode_import_blob_meta(&waiting, false).map_err(refused)?;
    Ok(waiting.start_frontiers.iter().any(|needed| needed.peer == author))
}

impl Sink for Commit<'_> {
    fn set_value(&mut self, map: &ContainerId, key: &str, value: &Data) -> Result<()> {
        self.editor.set_value(map, key, value)
    }

    fn set_container(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        if *map != ContainerId::Document {
            return self.editor.set_container(map, key, kind);
        }
        self.engine.observer.roots.lock().insert(key.into(), kind);
        Ok(ContainerId::Named(key.into(), kind))
    }

    fn insert_values(&mut self, list: &ContainerId, index: usize, values: &[&Data]) -> Result<()> {
        self.editor.insert_values(list, index, values)
    }

    fn insert_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        self.editor.insert_container(list, index, kind)
    }

    fn insert_text(&mut self, text: &ContainerId, at: usize, inserted: &Text) -> Result<()> {
        self.editor.insert_text(text, at, inserted)
    }

    fn add(&mut self, counter: &ContainerId, amount: f64) -> Result<()> {
        self.editor.add(counter, amount)
    }
}

impl Writer for Commit<'_> {
    fn read(&mut self) -> Result<Container> {
        self.engine.read_all()
    }

    fn begin(&mut self, new_roots: &[&str]) -> Result<()> {
        let doc = &self.engine.doc;
        for name in new_roots {
            check_name(name)?;
        }
        if doc.is_detached() && !doc.is_detached_editing_enabled() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "the document is checked out at an earlier version",
            ));
        }
        if let Scope::Nested(id) = &self.engine.observer.scope
            && doc.get_container(id.clone()).is_none_or(|target| target.is_deleted())
        {
            return Err(gone());
        }
        self.begun = true;
        self.open_commit();
        Ok(())
    }

    fn delete(&mut self, map: &ContainerId, key: &str) -> Result<()> {
        self.editor.count(1, self.editor.open::<LoroMap>(map)?.delete(key))
    }

    fn remove(&mut self, list: &ContainerId, index: usize, len: usize) -> Result<()> {
        self.editor.count(len, on_list!(self.editor, list, |list| list.delete(index, len)))
    }

    fn move_item(&mut self, list: &ContainerId, from: usize, to: usize) -> Result<()> {
        self.editor.count(1, self.editor.open::<LoroMovableList>(list)?.mov(from, to))
    }

    fn replace_value(&mut self, list: &ContainerId, index: usize, value: &Data) -> Result<()> {
        if self.editor.open::<LoroList>(list).is_ok() {
            self.remove(list, index, 1)?;
            return self.insert_values(list, index, &[value]);
        }
        self.editor.count(1, self.editor.open::<LoroMovableList>(list)?.set(index, to_value(value)))
    }

    fn replace_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        if self.editor.open::<LoroList>(list).is_ok() {
            self.remove(list, index, 1)?;
            return self.insert_container(list, index, kind);
        }
        let list: LoroMovableList = self.editor.open(list)?;
        let child = Handler::new(container_type(kind)?);
        self.editor.count_container(list.set_container(index, child))
    }

    fn delete_text(&mut self, text: &ContainerId, at: usize, len: usize) -> Result<()> {
        self.editor.count(len, self.editor.open::<LoroText>(text)?.delete(at, len))
    }

    fn mark(
        &mut self,
        text: &ContainerId,
        at: usize,
        len: usize,
        name: &str,
        value: &Data,
    ) -> Result<()> {
        let text: LoroText = self.editor.open(text)?;
        self.editor.measure(|| match value {
            Data::Null => text.unmark(at..at + len, name),
            _ => text.mark(at..at + len, name, to_value(value)),
        })
    }

    fn ensure(&mut self, parent: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        let map: LoroMap = self.editor.open(parent)?;
        let id = ContainerID::new_mergeable(&map.id(), key, container_type(kind)?);
        let old = self.editor.doc.get_container(id.clone());
        let was_used = old.is_some();
        let old = old.filter(|old| !read::is_empty(old));
        self.reused_text = false;
        match kind {
            Kind::Text => self.reused_text = was_used,
            // A used counter is replaced, since two peers that each subtracted its total would do
            // so twice.
            Kind::Counter if old.is_some() => return self.set_container(parent, key, kind),
            Kind::Counter | Kind::Map | Kind::List | Kind::MovableList | Kind::Other => {}
        }
        self.editor.measure(|| {
            // Loro 1.17.1 will not put a mergeable container over a value of another type.
            if map.get(key).is_some() {
                map.delete(key)?;
            }
            match kind {
                Kind::List => map.ensure_mergeable_list(key).map(drop),
                Kind::MovableList => map.ensure_mergeable_movable_list(key).map(drop),
                Kind::Text => map.ensure_mergeable_text(key).map(drop),
                Kind::Counter => map.ensure_mergeable_counter(key).map(drop),
                Kind::Map | Kind::Other => map.ensure_mergeable_map(key).map(drop),
            }
        })?;
        if let Some(old) = &old {
            self.clear(old)?;
        }
        Ok(container_id(&id))
    }

    fn write_seed(&mut self, seed: &mut Seed<'_>) -> Result<bool> {
        let doc = &self.editor.doc;
        // A seed comes before everything, so it would lose to any earlier write or deletion.
        let map = self.editor.open::<LoroMap>(seed.container).ok();
        let overwritten =
            map.is_some_and(|map| seed.keys.iter().any(|key| map.get_last_editor(key).is_some()));
        if overwritten
            || self.reused_text
            || doc.is_shallow()
            || doc.oplog_vv().contains_key(&seed.author)
        {
            return Ok(false);
        }
        let update = crate::seed::update(seed, self.engine.marks)?;
        if self.forked_at.is_none() && is_awaited(doc, seed.author)? {
            self.continue_in_fork()?;
        }
        if self.forked_at.is_some() {
            let import = || self.editor.doc.import(&update);
            self.engine.doc.with_stack(import).map_err(refused)?;
            return Ok(true);
        }
        self.detect_interruption();
        let own = &self.engine.observer.own_origin;
        let status = self.engine.doc.import_own(&update, own).map_err(refused)?;
        // Only another thread can have brought a change that waits for the seed since we looked.
        self.interrupted |= status.success.iter().any(|(peer, _)| *peer != seed.author);
        self.open_commit();
        Ok(true)
    }
}
