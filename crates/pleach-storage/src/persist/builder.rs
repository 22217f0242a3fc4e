//! The options of a persisted store, and what they make of a state on its way in and out.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use pleach::{Json, Model, Schema, Store};

use super::Persisted;
use super::place::Place;
use super::selection::Selection;
use crate::{Error, ErrorKind, Result};

type Cause = Box<dyn std::error::Error + Send + Sync>;
type Transform = Box<dyn Fn(Json) -> Result<Json, Cause> + Send + Sync>;
type Combine = Box<dyn Fn(Json, Json) -> Json + Send + Sync>;

/// How saved state meets initial state. In each, a field that was not saved keeps its initial value.
/// They differ over the entries of maps, sets and JSON objects.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Merge {
    /// The saved entries are all that there are, so one that was removed stays removed.
    #[default]
    Replace,
    /// If the root is a map, its initial entries are there too.
    Shallow,
    /// Initial entries are there too, at any depth but inside lists.
    Deep,
}

/// The options of [`Persisted`]. All of them can be left out.
#[must_use = "a builder does nothing until it is started"]
pub struct PersistedBuilder {
    pub(super) place: Place,
    included: Vec<String>,
    excluded: Vec<String>,
    merge: Merge,
    combine: Option<Combine>,
    /// By the version that each leads to.
    migrations: BTreeMap<u32, Transform>,
    on_load: Vec<Transform>,
    on_save: Vec<Transform>,
    pub(super) pause: Duration,
}

impl PersistedBuilder {
    pub(super) fn new(place: Place) -> Self {
        let (included, excluded, merge, combine, migrations, on_load, on_save) = Default::default();
        Self {
            place,
            included,
            excluded,
            merge,
            combine,
            migrations,
            on_load,
            on_save,
            pause: Duration::from_millis(200),
        }
    }

    /// Saves only what is at this JSON Pointer and the others that are included. `*` stands for every
    /// item, entry or field. A model's id is always saved.
    pub fn include(mut self, path: impl Into<String>) -> Self {
        self.included.push(path.into());
        self
    }

    /// Never saves what is at this path, such as `/accounts/*/token`. Inside a list, a map, an
    /// option or an enum, a field that is not saved needs a default.
    pub fn exclude(mut self, path: impl Into<String>) -> Self {
        self.excluded.push(path.into());
        self
    }

    /// How saved state meets initial state: [`Merge::Replace`] by default.
    pub fn merge(self, merge: Merge) -> Self {
        Self { merge, ..self }
    }

    /// Has `combine` make the state from the initial and the saved one, in that order. Fields that it
    /// leaves out keep their initial values.
    pub fn merge_with(self, combine: impl Fn(Json, Json) -> Json + Send + Sync + 'static) -> Self {
        Self { combine: Some(Box::new(combine)), ..self }
    }

    /// Makes a state of the version before `version` into one of `version`. Versions start at 1, and
    /// the state is saved as the highest that has a migration.
    pub fn migration(
        mut self,
        version: u32,
        migrate: impl Fn(Json) -> Result<Json, Cause> + Send + Sync + 'static,
    ) -> Self {
        self.migrations.insert(version, Box::new(migrate));
        self
    }

    /// Changes what has been read, before any migration: to decrypt it, say.
    pub fn on_load(
        mut self,
        transform: impl Fn(Json) -> Result<Json, Cause> + Send + Sync + 'static,
    ) -> Self {
        self.on_load.push(Box::new(transform));
        self
    }

    /// Changes what is about to be written.
    pub fn on_save(
        mut self,
        transform: impl Fn(Json) -> Result<Json, Cause> + Send + Sync + 'static,
    ) -> Self {
        self.on_save.push(Box::new(transform));
        self
    }

    /// How long edits must pause before they are written: 200 ms by default. If they never pause, they
    /// are written after ten times as long.
    pub fn debounce(self, pause: Duration) -> Self {
        Self { pause, ..self }
    }

    /// Starts to load the saved state into `store`, whose present state is the initial one. Edits
    /// that are made meanwhile are kept, unless they are inside something that was not saved. It
    /// needs a tokio runtime.
    ///
    /// # Errors
    ///
    /// If a path names nothing in `T` or leaves out a field that could not be filled in, or the
    /// migrations' versions do not count up from 2.
    pub fn start<T: Model>(self, store: &Store<T>) -> Result<Persisted> {
        let selection = Selection::new(Schema::of::<T>(), &self.included, &self.excluded)?;
        if !self.migrations.keys().copied().eq(2..=self.version()) {
            return Err(Error::new(
                ErrorKind::Invalid,
                "migrations must lead to each version from 2 up",
            ));
        }
        Ok(Persisted::start(self, selection, store))
    }

    pub(super) fn version(&self) -> u32 {
        self.migrations.keys().max().copied().unwrap_or(1)
    }

    pub(super) fn inward(
        &self,
        selection: &Selection,
        (version, saved): (u32, Json),
        initial: Json,
    ) -> Result<Json> {
        if version > self.version() {
            let cause = format_args!(
                "it is of version {version}, and this program knows {}",
                self.version()
            );
            return Err(Error::new(ErrorKind::NewerFormat, cause));
        }
        let migrations =
            self.migrations.iter().filter(|(to, _)| **to > version).map(|(_, migrate)| migrate);
        let mut state =
            transform(saved, self.on_load.iter().chain(migrations), ErrorKind::Damaged)?;
        selection.rename_aliases(&mut state);
        selection.trim(&mut state);
        if let Some(combine) = &self.combine {
            state = combine(initial.clone(), state);
        }
        let levels = match self.merge {
            Merge::Replace => 0,
            Merge::Shallow => 1,
            Merge::Deep => usize::MAX,
        };
        selection.fill(&mut state, &initial, levels);
        // A root cannot take another id.
        if let Some((key, members)) =
            selection.id_key().filter(|key| !initial[key].is_null()).zip(state.as_object_mut())
        {
            members.insert(key.into(), initial[key].clone());
        }
        Ok(state)
    }

    pub(super) fn outward(&self, state: Json) -> Result<Json> {
        transform(state, &self.on_save, ErrorKind::Invalid)
    }
}

fn transform<'a>(
    state: Json,
    transforms: impl IntoIterator<Item = &'a Transform>,
    kind: ErrorKind,
) -> Result<Json> {
    transforms
        .into_iter()
        .try_fold(state, |state, transform| transform(state))
        .map_err(|cause| Error::from_source(kind, cause))
}

impl fmt::Debug for PersistedBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PersistedBuilder").finish_non_exhaustive()
    }
}
