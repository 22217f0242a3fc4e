//! Where a check is declared.

use smallvec::SmallVec;

use crate::Path;
use crate::schema::{Check, Form, Layout};
use crate::tree::arena::{Arena, DependOn, Node, NodeId, Slot};

/// One check on one node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CheckSite {
    pub node: NodeId,
    subject: Subject,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subject {
    Field(usize),
    Record,
    Union,
}

impl CheckSite {
    /// The sites that a change to one field concerns: the field's, the struct's and the enum's.
    #[inline]
    pub(super) fn over_field(node: NodeId, field: usize) -> [Self; 3] {
        let site = |subject| Self { node, subject };
        [site(Subject::Field(field)), site(Subject::Record), site(Subject::Union)]
    }

    pub(super) fn all(id: NodeId, node: &Node) -> impl Iterator<Item = Self> {
        let fields = node.layout().map_or(0, |layout| layout.record.fields.len());
        let subjects = (0..fields).map(Subject::Field).chain([Subject::Record, Subject::Union]);
        subjects.map(move |subject| Self { node: id, subject }).filter(|site| site.exists(node))
    }

    /// Whether the model declares a check here.
    #[inline(always)]
    pub(super) fn exists(&self, node: &Node) -> bool {
        let Some(Layout { record, .. }) = node.layout() else { return false };
        match self.subject {
            Subject::Field(index) => record.fields[index].check.is_some(),
            Subject::Record if record.parts.is_empty() => record.check.is_some(),
            Subject::Record => record.checks().next().is_some(),
            Subject::Union => check_of_union(node).is_some(),
        }
    }

    /// The functions to run, in order. A struct has those of its flattened parts too.
    pub fn functions(&self, arena: &Arena) -> SmallVec<[Check; 1]> {
        let node = &arena[self.node];
        let Some(Layout { record, .. }) = node.layout() else { return SmallVec::new() };
        match self.subject {
            Subject::Field(index) => record.fields[index].check.into_iter().collect(),
            Subject::Record => record.checks().collect(),
            Subject::Union => check_of_union(node).into_iter().collect(),
        }
    }

    pub(super) fn path(&self, arena: &Arena, depend: &mut DependOn<'_>) -> Path {
        match self.subject {
            Subject::Field(index) => arena.tracked_path(&self.node.at(Slot::Field(index)), depend),
            Subject::Record | Subject::Union => arena.tracked_path_of(self.node, depend),
        }
    }
}

#[inline]
fn check_of_union(node: &Node) -> Option<Check> {
    let Form::Union(union) = &node.shape.form else { return None };
    union.check
}
