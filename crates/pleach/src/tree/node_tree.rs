//! The pieces of one tree, and what the layers above may ask of them.

use std::ops::Deref;

use crate::document::{ContainerId, Profile, Raw};
use crate::schema::{Shape, Template};
use crate::tree::arena::{Arena, DependOn, Facet, NodeId, Pin, Place, Value};
use crate::tree::checks::{CheckResult, Checks, DueCheck, list_problems};
use crate::tree::kinds::list::KeyMaker;
use crate::tree::mapping::{DocumentMap, Rereads};
use crate::tree::observe::{
    EntryLogs, FeedId, FeedKind, Feeds, Invalidations, PresenceLog, RecordIndexes,
};
use crate::value::data::{Data, Key};
use crate::value::text::MarkRules;
use crate::{Error, Origin, PatchSet, Problem};

/// How much room a buffer keeps after a large change.
pub(in crate::tree) const KEPT_CAPACITY: usize = 256;

/// It derefs to its [`Arena`], for reading. The pieces are open only to the `tree` module, and each
/// keeps its own state private.
pub(crate) struct NodeTree {
    pub(super) arena: Arena,
    pub(super) mapping: DocumentMap,
    pub(super) rereads: Rereads,
    pub(super) checks: Checks,
    pub(super) invalidations: Invalidations,
    pub(super) feeds: Feeds,
    pub(super) entry_logs: EntryLogs,
    pub(super) presence_log: PresenceLog,
    pub(super) order_keys: KeyMaker,
    /// What an empty document reads as.
    root_default: Option<&'static Template>,
    mark_rules: &'static MarkRules,
}

impl NodeTree {
    pub fn new(shape: &'static Shape, mark_rules: &'static MarkRules) -> Self {
        Self {
            arena: Arena::new(shape),
            mapping: DocumentMap::default(),
            rereads: Rereads::default(),
            checks: Checks::default(),
            invalidations: Invalidations::default(),
            feeds: Feeds::default(),
            entry_logs: EntryLogs::default(),
            presence_log: PresenceLog::default(),
            order_keys: KeyMaker::new(),
            root_default: None,
            mark_rules,
        }
    }

    /// A tree with nothing in it, which reads a document as this one does.
    pub fn empty_copy(&self) -> Self {
        let mut copy = Self::new(self[self.top()].shape, self.mark_rules);
        copy.root_default = self.root_default;
        if self.is_bound() {
            copy.mapping.bind(self.profile());
        }
        copy
    }

    pub fn mark_rules(&self) -> &'static MarkRules {
        self.mark_rules
    }

    pub(super) fn root_default(&self) -> Option<&'static Template> {
        self.root_default
    }

    // The nodes.

    pub fn snapshot(&mut self, value: &Value) -> Data {
        self.arena.snapshot(value)
    }

    pub fn snapshot_of(&mut self, node: NodeId) -> Data {
        self.arena.snapshot_of(node)
    }

    /// Keeps a node or a position from being freed, until as many calls of `unpin`.
    pub fn pin(&mut self, pin: Pin) {
        self.arena.pin(pin);
    }

    pub fn unpin(&mut self, pin: Pin) {
        self.arena.unpin(pin);
    }

    /// Makes room for `raw` at once, since growing by doubling would leave up to half unused.
    pub(super) fn reserve_for(&mut self, raw: &Raw) {
        /// This is also the room that is left over for defaults.
        const MANY: usize = 64;
        let count = raw.container_count();
        if count > MANY.max(self.node_count()) {
            self.arena.reserve(count + MANY, count);
            self.mapping.reserve(count);
        }
    }

    /// One huge change must not leave its buffers behind for good.
    pub(super) fn release_spare_room(&mut self) {
        self.arena.pending_free().shrink_to(KEPT_CAPACITY);
        self.invalidations.shrink_to(KEPT_CAPACITY);
        self.feeds.shrink_to(KEPT_CAPACITY);
    }

    // The document.

    /// From now on edits make operations. The caller loads the document's content next.
    pub fn bind(&mut self, profile: Profile, root_default: &'static Template) {
        self.root_default = Some(root_default);
        self.mapping.bind(profile);
    }

    pub fn unbind(&mut self) {
        self.mapping.unbind(&mut self.arena);
    }

    #[inline]
    pub fn is_bound(&self) -> bool {
        self.mapping.is_bound()
    }

    #[inline]
    pub fn profile(&self) -> Profile {
        self.mapping.profile()
    }

    #[inline]
    pub fn node_for(&self, container: &ContainerId) -> Option<NodeId> {
        self.mapping.node_for(container)
    }

    pub(super) fn set_container(&mut self, node: NodeId, container: Option<ContainerId>) {
        self.mapping.set_container(&mut self.arena, node, container);
    }

    pub(super) fn stored_key(&self, place: &Place) -> Key {
        self.mapping.stored_key(&self.arena, place)
    }

    /// Whether the document must be read again.
    #[inline]
    pub fn is_out_of_step(&self) -> bool {
        self.mapping.is_out_of_step()
    }

    #[inline]
    pub fn set_out_of_step(&mut self, is_out_of_step: bool) {
        self.mapping.set_out_of_step(is_out_of_step);
    }

    // The checks.

    #[inline]
    pub fn has_due_checks(&self) -> bool {
        self.checks.has_due()
    }

    pub fn take_due_checks(&mut self) -> Vec<DueCheck> {
        self.checks.take_due(&self.arena)
    }

    /// The error with which `results` refuse the open edit, if they do.
    pub fn refusal(&self, results: &[CheckResult]) -> Option<Error> {
        results.iter().find_map(|checked| self.checks.refusal(&self.arena, checked))
    }

    pub fn record_checks(&mut self, results: Vec<CheckResult>) {
        for checked in results {
            if self.checks.record(checked) {
                self.invalidate(self.top(), Facet::Problems);
            }
        }
    }

    pub fn problems(&self, depend: &mut DependOn<'_>) -> Vec<Problem> {
        list_problems(&self.arena, &self.checks, depend)
    }

    // The observers.

    #[inline]
    pub fn invalidate(&mut self, node: NodeId, facet: Facet) {
        self.invalidations.add(node, &self.arena[node], facet);
    }

    #[inline]
    pub fn has_invalidations(&self) -> bool {
        self.invalidations.len() > 0
    }

    #[inline]
    pub fn drain_invalidations(&mut self, report: impl FnMut(NodeId, Facet)) {
        self.invalidations.drain(report);
    }

    pub fn open_feed(&mut self, node: NodeId, kind: FeedKind) -> FeedId {
        self.feeds.open(&mut self.arena, node, kind)
    }

    pub fn close_feed(&mut self, feed: FeedId) {
        self.feeds.close(&mut self.arena, feed);
    }

    /// How many sets of patches a feed has waiting.
    #[inline]
    pub fn waiting_patches(&self, feed: FeedId) -> usize {
        self.feeds.waiting_count(feed)
    }

    #[inline]
    pub fn next_patches(&mut self, feed: FeedId) -> Option<PatchSet> {
        self.feeds.next_patches(feed)
    }

    /// Says whether the changes from now on are kept out of undo. Returns what it was before.
    pub fn set_skips_records(&mut self, skips: bool) -> bool {
        self.feeds.set_skips_records(skips)
    }

    #[inline]
    pub(super) fn publish(&mut self, origin: Origin) -> Vec<RecordIndexes> {
        self.feeds.publish(&mut self.arena, &mut self.invalidations, origin)
    }

    pub fn entry_logs(&mut self) -> &mut EntryLogs {
        &mut self.entry_logs
    }

    pub fn presence_log(&self) -> &PresenceLog {
        &self.presence_log
    }

    pub fn presence_log_mut(&mut self) -> &mut PresenceLog {
        &mut self.presence_log
    }
}

impl Deref for NodeTree {
    type Target = Arena;

    #[inline]
    fn deref(&self) -> &Arena {
        &self.arena
    }
}
