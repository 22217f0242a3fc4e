//! Listing everything that is wrong with some JSON for a model.

use pleach_reactive::untracked;

use crate::model::shape_of;
use crate::schema::{conform_with_all_errors, data_from_json};
use crate::toolkit::scratch_store;
use crate::{Error, ErrorKind, Json, Model, Problem, ProblemKind, Runtime, Snapshot};

/// Every reason why `json` is not a `T`, each with its path. Checks need a whole value, so they and
/// repeated ids are looked at only once the types are right.
///
/// ```
/// let errors = pleach::validate::<Vec<(u8, bool)>>(&pleach::json!([[1, true], 2, [3, 4]]));
/// assert_eq!(
///     errors.iter().map(ToString::to_string).collect::<Vec<_>>(),
///     ["at /1: expected a list of 2, found 2", "at /2/1: expected true or false, found 4"],
/// );
/// ```
pub fn validate<T: Model>(json: &Json) -> Vec<Error> {
    let data = match data_from_json(json, shape_of::<T>()) {
        Ok(data) => data,
        Err(error) => return vec![error],
    };
    let data = match conform_with_all_errors(&data, shape_of::<T>()) {
        Ok(data) => data,
        Err(errors) => return errors,
    };
    match scratch_store::<T>(&Runtime::new(), &Snapshot::new(data)) {
        Ok(store) => untracked(|| store.problems()).iter().map(to_error).collect(),
        Err(error) => vec![error],
    }
}

fn to_error(problem: &Problem) -> Error {
    let kind = if problem.kind() == ProblemKind::DuplicateId {
        ErrorKind::DuplicateId
    } else {
        ErrorKind::CheckFailed
    };
    Error::new(kind, problem.message()).under(problem.path())
}
