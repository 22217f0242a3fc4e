//! Users' checks, and the list of what is wrong with merged data.

use super::locate::Track;
use super::node::Reason;
use super::{Facet, Node, NodeId, Slot, Tree};
use crate::schema::{Check, Form};
use crate::{Error, ErrorKind, Path, Problem, ProblemKind};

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

/// A check that has been run.
pub(crate) struct Checked {
    pub site: CheckSite,
    /// The edit set the very value that the check is on.
    pub assigned: bool,
    pub result: Result<(), String>,
}

impl CheckSite {
    pub(super) fn all(id: NodeId, node: &Node) -> impl Iterator<Item = Self> {
        let fields = node.layout().map_or(0, |layout| layout.record.fields.len());
        let subjects = (0..fields).map(Subject::Field).chain([Subject::Record, Subject::Union]);
        subjects
            .map(move |subject| Self { node: id, subject })
            .filter(|site| site.check(node).is_some())
    }

    #[inline(always)]
    fn check(&self, node: &Node) -> Option<Check> {
        let record = node.layout()?.record;
        match (self.subject, &node.shape.form) {
            (Subject::Field(index), _) => record.fields[index].check,
            (Subject::Record, _) if record.parts.is_empty() => record.check,
            (Subject::Record, _) => record.checks().next().map(|_| check_with_parts as Check),
            (Subject::Union, Form::Union(union)) => union.check,
            (Subject::Union, _) => None,
        }
    }
}

fn check_with_parts(node: crate::AnyView<'_>) -> Result<(), String> {
    let layout = node.session.tree()[node.node].layout();
    layout.into_iter().flat_map(|layout| layout.record.checks()).try_for_each(|check| check(node))
}

/// Makes the checks over one field of `node` due.
#[inline]
pub(super) fn queue_checks(
    due: &mut Vec<(CheckSite, bool)>,
    id: NodeId,
    node: &Node,
    field: usize,
    assigned: bool,
) {
    for (subject, assigned) in
        [(Subject::Field(field), assigned), (Subject::Record, false), (Subject::Union, false)]
    {
        let site = CheckSite { node: id, subject };
        if site.check(node).is_some() {
            due.push((site, assigned));
        }
    }
}

impl Tree {
    #[inline]
    pub fn has_checks_due(&self) -> bool {
        !self.unchecked.is_empty() || !self.overdue.is_empty()
    }

    pub(super) fn queue_all_checks(&mut self, node: NodeId) {
        self.unchecked.extend(CheckSite::all(node, &self.nodes[node]).map(|site| (site, false)));
    }

    /// The checks that are due, each once.
    pub fn take_checks(&mut self) -> Vec<(CheckSite, bool, Check)> {
        self.unchecked.append(&mut self.overdue);
        let mut positions = rustc_hash::FxHashMap::default();
        let mut due: Vec<(CheckSite, bool, Check)> = Vec::new();
        for (site, assigned) in std::mem::take(&mut self.unchecked) {
            let Some(check) =
                self.get(site.node).filter(|node| node.live).and_then(|node| site.check(node))
            else {
                continue;
            };
            let position = *positions.entry(site).or_insert_with(|| {
                due.push((site, false, check));
                due.len() - 1
            });
            due[position].1 |= assigned;
        }
        due
    }

    /// An edit is refused for breaking a check, not for one that a merge had broken already.
    pub fn refusal(&self, checked: &Checked) -> Option<Error> {
        let message = checked.result.as_ref().err()?;
        let refused = checked.assigned || !self.failed_checks.contains_key(&checked.site);
        refused.then(|| {
            Error::new(ErrorKind::CheckFailed, message.clone())
                .under(&self.check_path(checked.site, &mut |_, _| {}))
        })
    }

    pub fn record_checks(&mut self, checked: Vec<Checked>) {
        for Checked { site, result, .. } in checked {
            let old = match &result {
                Ok(()) => self.failed_checks.remove(&site),
                Err(message) => self.failed_checks.insert(site, message.clone()),
            };
            if old != result.err() {
                self.touch(self.top, Facet::Problems);
            }
        }
    }

    fn check_path(&self, site: CheckSite, track: &mut Track<'_>) -> Path {
        match site.subject {
            Subject::Field(index) => self.tracked_path(&site.node.at(Slot::Field(index)), track),
            Subject::Record | Subject::Union => self.tracked_path_of(site.node, track),
        }
    }

    pub fn problems(&self, track: &mut Track<'_>) -> Vec<Problem> {
        track(self.top, Facet::Problems);
        let is_live = |node: NodeId, track: &mut Track<'_>| {
            track(node, Facet::Presence);
            self[node].live
        };
        let clash = |id: &str| format!("the id {id:?} occurs more than once");
        let mut problems = Vec::new();
        for place in &self.index.flawed {
            if !is_live(place.node, track) {
                continue;
            }
            let path = self.tracked_path(place, track);
            problems.push(match self.entry(place).reason() {
                Some(Reason::Unfit(error)) => {
                    let path = error.path().map_or_else(|| path.clone(), |rest| path.concat(rest));
                    Problem::new(ProblemKind::WrongType, path, error.cause().to_string())
                }
                Some(Reason::Shadowed) => Problem::new(
                    ProblemKind::Shadowed,
                    path,
                    "this old name of a field is not read, because a newer one is there too".into(),
                ),
                _ => Problem::new(
                    ProblemKind::DuplicateId,
                    path,
                    clash(&self.id_at(place).unwrap_or_default()),
                ),
            });
        }
        for (site, message) in &self.failed_checks {
            if is_live(site.node, track) {
                problems.push(Problem::new(
                    ProblemKind::CheckFailed,
                    self.check_path(*site, track),
                    message.clone(),
                ));
            }
        }
        for id in &self.index.contested {
            let live: Vec<_> = self.with_id(id).filter(|&node| is_live(node, track)).collect();
            let mut placed: Vec<_> = live
                .iter()
                .filter(|_| live.len() > 1)
                .map(|&node| (self.tracked_path_of(node, track), node))
                .collect();
            placed.sort_by(|a, b| a.0.cmp(&b.0));
            for (rank, (path, node)) in placed.iter().enumerate() {
                if placed[..rank].iter().any(|(_, first)| self[*first].is_same_model(&self[*node]))
                {
                    problems.push(Problem::new(ProblemKind::DuplicateId, path.clone(), clash(id)));
                }
            }
        }
        problems.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
        problems
    }
}
