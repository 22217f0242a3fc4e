//! What the output of `#[actions]` calls.

#![allow(missing_docs)]

use std::marker::PhantomData;

use super::log::Logger;
use super::middleware::Middleware;
use super::{log, middleware, running};
use crate::session::AnyView;
use crate::toolkit::attachments;
use crate::{Action, Error, ErrorKind, Id, Json, Model, Result, Snapshot};

/// Implemented for an edit type by its `#[actions]` block.
pub trait ActionTable {
    const NAMES: &'static [&'static str];
    fn run(self, name: &str, arguments: &[Json]) -> Result<Json>;
}

/// Finds an edit type's table. With none, its methods fall back to those of [`NoActions`].
pub struct Probe<E>(pub PhantomData<E>);

impl<E: ActionTable> Probe<E> {
    pub fn names(&self) -> &'static [&'static str] {
        E::NAMES
    }

    pub fn run(&self, edit: E, name: &str, arguments: &[Json]) -> Result<Json> {
        edit.run(name, arguments)
    }
}

pub trait NoActions<E> {
    fn names(&self) -> &'static [&'static str] {
        &[]
    }

    fn run(&self, _: E, _: &str, _: &[Json]) -> Result<Json> {
        unreachable!("an action is looked up among the names first")
    }
}

impl<E> NoActions<E> for Probe<E> {}

/// What an action can take or give.
#[diagnostic::on_unimplemented(
    message = "an action cannot take or return `{Self}`",
    label = "not a model, `&str`, a slice or `()`",
    note = "add `#[derive(Model)]` to it, or wrap it in `Frozen<…>` if it has serde's traits"
)]
pub trait Passed {
    type Owned;
    fn to_json(&self) -> Result<Json>;
    fn from_json(json: &Json) -> Result<Self::Owned>;
}

#[diagnostic::do_not_recommend]
impl<T: Model> Passed for T {
    type Owned = T;

    fn to_json(&self) -> Result<Json> {
        Snapshot::from_value(self).map(|snapshot| snapshot.to_json())
    }

    fn from_json(json: &Json) -> Result<T> {
        Snapshot::from_json(json).map(|snapshot| snapshot.to_value())
    }
}

impl<T: Model> Passed for [T] {
    type Owned = Vec<T>;

    fn to_json(&self) -> Result<Json> {
        self.iter().map(Passed::to_json).collect()
    }

    fn from_json(json: &Json) -> Result<Vec<T>> {
        Vec::from_json(json)
    }
}

impl Passed for str {
    type Owned = String;

    fn to_json(&self) -> Result<Json> {
        Ok(self.into())
    }

    fn from_json(json: &Json) -> Result<String> {
        String::from_json(json)
    }
}

impl Passed for () {
    type Owned = ();

    fn to_json(&self) -> Result<Json> {
        Ok(Json::Null)
    }

    fn from_json(_: &Json) -> Result<()> {
        Ok(())
    }
}

pub fn count_arguments(action: &str, arguments: &[Json], wanted: usize) -> Result<()> {
    if arguments.len() == wanted {
        return Ok(());
    }
    let plural = if wanted == 1 { "" } else { "s" };
    let cause = format!("`{action}` takes {wanted} argument{plural}, not {}", arguments.len());
    Err(Error::new(ErrorKind::WrongType, cause))
}

pub fn argument<A: Passed + ?Sized>(action: &str, name: &str, json: &Json) -> Result<A::Owned> {
    // An id that the JSON leaves out must not use up one of the ids that the action generated.
    let read = Id::outside_generators(|| A::from_json(json));
    read.map_err(|error| {
        Error::new(error.kind(), format!("the argument `{name}` of `{action}`: {error}"))
    })
}

/// Whether any middleware or log needs the arguments of actions.
pub fn is_watched(target: AnyView<'_>) -> bool {
    attachments::has_any::<Middleware>(target.session)
        || attachments::has_any::<Logger>(target.session)
}

pub fn run_action<R: Passed<Owned = R>>(
    target: AnyView<'_>,
    name: &str,
    arguments: Option<Result<Vec<Json>>>,
    body: impl FnOnce() -> Result<R>,
) -> Result<R> {
    let session = target.session;
    session.ensure_editing()?;
    let Some(arguments) = arguments else { return session.edit(body) };
    let action = Action::new(target, name, arguments?, false);
    let chain = middleware::chain_for(target);
    // The inner edit is for the action, and the outer one for a middleware that fails it afterwards.
    session.edit(|| {
        let mut returned = None;
        let run = || {
            let (value, ids) = running::inside(session, &action, || Id::recording(body));
            let value = value?;
            let json = value.to_json()?;
            returned = Some((value, json.clone()));
            log::record(target, &action, ids);
            Ok(json)
        };
        let mut result = middleware::start(&chain, &action).and_then(|()| session.edit(run));
        middleware::finish(&chain, &action, &mut result);
        // The action also fails if a middleware replaced its result with one of another type.
        let json = result?;
        match returned {
            Some((value, own)) if json == own => Ok(value),
            _ => R::from_json(&json),
        }
    })
}
