//! The identity of a model.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smol_str::{SmolStr, ToSmolStr};

/// The id of a model: a string that is unique in its store and never changes.
///
/// ```
/// use pleach::Id;
///
/// assert_ne!(Id::new(), Id::new());
/// assert_eq!(Id::from("inbox"), "inbox");
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub(crate) SmolStr);

type SharedGenerator = Arc<dyn Fn() -> Id + Send + Sync>;
type LocalGenerator = Box<dyn FnMut() -> Id>;

static GENERATOR: RwLock<Option<SharedGenerator>> = RwLock::new(None);

thread_local! {
    static LOCAL_GENERATOR: RefCell<Option<LocalGenerator>> = const { RefCell::new(None) };
}

impl Id {
    /// A new id. Unless a generator is set, it is 21 random URL-safe characters (126 bits).
    pub fn new() -> Self {
        // The generator is taken out while it runs, so that a generator can build on `Id::new`.
        if let Some(mut generate) = LOCAL_GENERATOR.take() {
            let id = generate();
            LOCAL_GENERATOR.set(Some(generate));
            return id;
        }
        let generator = GENERATOR.read().clone();
        match generator {
            Some(generate) => generate(),
            None => Self::random(),
        }
    }

    /// A random id, whatever generator is set. A generator can build on it.
    pub fn random() -> Self {
        nanoid::nanoid!().into()
    }

    /// Replaces the generator of [`Id::new`] for the whole process. Its ids must be unique among
    /// all peers.
    pub fn set_generator(generate: impl Fn() -> Id + Send + Sync + 'static) {
        *GENERATOR.write() = Some(Arc::new(generate));
    }

    /// Replaces the generator of [`Id::new`] on this thread while `run` runs.
    ///
    /// ```
    /// use pleach::Id;
    ///
    /// let mut count = 0;
    /// let next = move || {
    ///     count += 1;
    ///     Id::from(count)
    /// };
    /// assert_eq!(Id::with_generator(next, || [Id::new(), Id::new()]), ["1", "2"]);
    /// ```
    pub fn with_generator<R>(generate: impl FnMut() -> Id + 'static, run: impl FnOnce() -> R) -> R {
        let previous = LOCAL_GENERATOR.replace(Some(Box::new(generate)));
        scopeguard::defer! { LOCAL_GENERATOR.set(previous); }
        run()
    }

    /// Runs `run`, and gives the ids that it made.
    pub(crate) fn recording<R>(run: impl FnOnce() -> R) -> (R, Vec<Self>) {
        let made = Rc::new(RefCell::new(Vec::new()));
        let log = made.clone();
        let generate = move |outer: &mut dyn FnMut() -> Self| {
            let id = outer();
            log.borrow_mut().push(id.clone());
            id
        };
        let result = Self::with_chained_generator(generate, run);
        (result, made.take())
    }

    /// Runs `run`, in which [`Id::new`] gives `ids` first, and then new ones.
    pub(crate) fn replaying<R>(ids: Vec<Self>, run: impl FnOnce() -> R) -> R {
        let mut ids = ids.into_iter();
        Self::with_chained_generator(move |outer| ids.next().unwrap_or_else(outer), run)
    }

    /// Runs `run` as if this thread had no generator of its own.
    pub(crate) fn outside_generators<R>(run: impl FnOnce() -> R) -> R {
        Self::with_generator(Self::new, run)
    }

    /// Like [`Id::with_generator`], but `generate` is given the generator that it replaces.
    fn with_chained_generator<R>(
        mut generate: impl FnMut(&mut dyn FnMut() -> Self) -> Self + 'static,
        run: impl FnOnce() -> R,
    ) -> R {
        let previous = Rc::new(RefCell::new(LOCAL_GENERATOR.take()));
        let outer = previous.clone();
        scopeguard::defer! { LOCAL_GENERATOR.set(previous.take()); }

        let mut generate_outer = move || match outer.borrow_mut().as_mut() {
            Some(generate) => generate(),
            None => Self::new(),
        };
        Self::with_generator(move || generate(&mut generate_outer), run)
    }

    /// The id as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for Id {
    /// The same as [`Id::new`].
    fn default() -> Self {
        Self::new()
    }
}

macro_rules! id_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Id {
            fn from(id: $source) -> Self {
                Self(id.to_smolstr())
            }
        }
    )*};
}
id_from!(&str, String, &String, &Id, u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

impl AsRef<str> for Id {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Id {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl PartialEq<str> for Id {
    fn eq(&self, other: &str) -> bool {
        self.0 == other
    }
}

impl PartialEq<&str> for Id {
    fn eq(&self, other: &&str) -> bool {
        self.0 == *other
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::from)
    }
}
