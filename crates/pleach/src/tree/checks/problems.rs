//! The list of what is wrong with merged data.

use super::Checks;
use crate::tree::arena::{Arena, DependOn, Facet, NodeId, Place, Reason};
use crate::{Path, Problem, ProblemKind};

pub(crate) fn list_problems(
    arena: &Arena,
    checks: &Checks,
    depend: &mut DependOn<'_>,
) -> Vec<Problem> {
    depend(arena.top(), Facet::Problems);
    let mut problems = Vec::new();
    for place in arena.indexes().problem_places() {
        if is_live(arena, place.node, depend) {
            problems.push(problem_of_entry(arena, place, depend));
        }
    }
    for (site, message) in &checks.failed {
        if is_live(arena, site.node, depend) {
            let path = site.path(arena, depend);
            problems.push(Problem::new(ProblemKind::CheckFailed, path, message.clone()));
        }
    }
    for id in arena.indexes().repeated_ids() {
        add_repeats_of_id(arena, id, &mut problems, depend);
    }
    problems.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
    problems
}

fn is_live(arena: &Arena, node: NodeId, depend: &mut DependOn<'_>) -> bool {
    depend(node, Facet::Presence);
    arena[node].live
}

fn problem_of_entry(arena: &Arena, place: &Place, depend: &mut DependOn<'_>) -> Problem {
    let path = arena.tracked_path(place, depend);
    match arena.entry(place).reason() {
        Some(Reason::Unfit(error)) => {
            let path = error.path().map_or_else(|| path.clone(), |rest| path.concat(rest));
            Problem::new(ProblemKind::WrongType, path, error.cause().to_string())
        }
        Some(Reason::Shadowed) => {
            let message = "this old name of a field is not read, because a newer one is there too";
            Problem::new(ProblemKind::Shadowed, path, message.into())
        }
        // Any other entry is indexed because it is a list item that repeats an id.
        Some(Reason::Source | Reason::Unknown) | None => {
            repeated_id(path, &arena.id_at(place).unwrap_or_default())
        }
    }
}

/// Of the live nodes of one model with `id`, each but the first by path is a problem.
fn add_repeats_of_id(
    arena: &Arena,
    id: &str,
    problems: &mut Vec<Problem>,
    depend: &mut DependOn<'_>,
) {
    let live: Vec<_> = arena.with_id(id).filter(|&node| is_live(arena, node, depend)).collect();
    if live.len() < 2 {
        return;
    }
    let mut by_path: Vec<_> =
        live.into_iter().map(|node| (arena.tracked_path_of(node, depend), node)).collect();
    by_path.sort_by(|a, b| a.0.cmp(&b.0));
    for (rank, (path, node)) in by_path.iter().enumerate() {
        let mut earlier = by_path[..rank].iter();
        if earlier.any(|(_, earlier)| arena[*earlier].is_same_model(&arena[*node])) {
            problems.push(repeated_id(path.clone(), id));
        }
    }
}

fn repeated_id(path: Path, id: &str) -> Problem {
    Problem::new(ProblemKind::DuplicateId, path, format!("the id {id:?} occurs more than once"))
}
