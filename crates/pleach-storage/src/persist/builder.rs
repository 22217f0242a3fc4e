//! The options of a persisted store, and how they change a state that is loaded or saved.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use pleach::{Json, Model, Schema, Store};

use super::Persisted;
use super::location::{Location, Saved};
use super::selection::Selection;
use crate::error::BoxError;
use crate::{Error, ErrorKind, Result};

type Transform = Box<dyn Fn(Json) -> Result<Json, BoxError> + Send + Sync>;
type Combine = Box<dyn Fn(Json, Json) -> Json + Send + Sync>;

/// How the saved state is merged with the initial state.
///
/// With every choice, a field that was not saved keeps its initial value. The choices differ over
/// the entries of maps, sets and JSON objects.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Merge {
    /// Only the saved entries are kept, so an entry that was removed stays removed.
    #[default]
    Replace,
    /// If the root is a map, its initial entries are kept too.
    Shallow,
    /// Initial entries are kept too, at any depth, except inside lists.
    Deep,
}

/// The options of [`Persisted`]. All of them can be left out.
#[must_use = "a builder does nothing until it is started"]
pub struct PersistedBuilder {
    pub(super) location: Location,
    included: Vec<String>,
    excluded: Vec<String>,
    merge: Merge,
    combine: Option<Combine>,
    /// The key is the version that a migration leads to.
    migrations: BTreeMap<u32, Transform>,
    on_load: Vec<Transform>,
    on_save: Vec<Transform>,
    pub(super) debounce: Duration,
}

impl PersistedBuilder {
    pub(super) fn new(location: Location) -> Self {
        Self {
            location,
            included: Vec::new(),
            excluded: Vec::new(),
            merge: Merge::default(),
            combine: None,
            migrations: BTreeMap::new(),
            on_load: Vec::new(),
            on_save: Vec::new(),
            debounce: Duration::from_millis(200),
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

    /// Sets how the saved state is merged with the initial one. The default is [`Merge::Replace`].
    pub fn merge(self, merge: Merge) -> Self {
        Self { merge, ..self }
    }

    /// Lets `combine` make the state from the initial and the saved one, in that order. Fields that it
    /// leaves out keep their initial values.
    pub fn merge_with(self, combine: impl Fn(Json, Json) -> Json + Send + Sync + 'static) -> Self {
        Self { combine: Some(Box::new(combine)), ..self }
    }

    /// Adds the migration from `version - 1` to `version`. Versions start at 1, and the state is
    /// saved with the highest version that has a migration.
    pub fn migration(
        mut self,
        version: u32,
        migrate: impl Fn(Json) -> Result<Json, BoxError> + Send + Sync + 'static,
    ) -> Self {
        self.migrations.insert(version, Box::new(migrate));
        self
    }

    /// Transforms the state that has been read, before any migration, for example to decrypt it.
    pub fn on_load(
        mut self,
        transform: impl Fn(Json) -> Result<Json, BoxError> + Send + Sync + 'static,
    ) -> Self {
        self.on_load.push(Box::new(transform));
        self
    }

    /// Transforms the state that is about to be written.
    pub fn on_save(
        mut self,
        transform: impl Fn(Json) -> Result<Json, BoxError> + Send + Sync + 'static,
    ) -> Self {
        self.on_save.push(Box::new(transform));
        self
    }

    /// Sets how long edits must pause before they are written. The default is 200 ms. Edits that
    /// never pause are written after ten times as long.
    pub fn debounce(self, pause: Duration) -> Self {
        Self { debounce: pause, ..self }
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

    fn version(&self) -> u32 {
        self.migrations.keys().max().copied().unwrap_or(1)
    }

    /// Turns what was saved into the state that the store should have.
    pub(super) fn state_to_load(
        &self,
        selection: &Selection,
        saved: Saved,
        initial: Json,
    ) -> Result<Json> {
        let Saved { version, mut state } = saved;
        let known = self.version();
        if version > known {
            let message = format!("it is of version {version}, and this program knows {known}");
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        let damaged = |error| Error::from_source(ErrorKind::Damaged, error);
        for transform in &self.on_load {
            state = transform(state).map_err(damaged)?;
        }
        for (&leads_to, migrate) in &self.migrations {
            if leads_to > version {
                state = migrate(state).map_err(damaged)?;
            }
        }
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
        if let Some(key) = selection.id_key()
            && !initial[key].is_null()
            && let Some(members) = state.as_object_mut()
        {
            members.insert(key.into(), initial[key].clone());
        }
        Ok(state)
    }

    /// Turns the selected parts of the store's state into what is saved.
    pub(super) fn state_to_save(&self, mut state: Json) -> Result<Saved> {
        for transform in &self.on_save {
            state =
                transform(state).map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
        }
        Ok(Saved { version: self.version(), state })
    }
}

impl fmt::Debug for PersistedBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PersistedBuilder").finish_non_exhaustive()
    }
}
