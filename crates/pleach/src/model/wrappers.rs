//! Options, boxes, tuples, frozen values and untyped JSON.

use std::ops::{Deref, DerefMut};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Model;
use super::derived::{decode_tuple, encode_tuple};
use crate::schema::{FROZEN_DATA, Form, Leaf, Link, frozen};
use crate::session::Held;
use crate::value::data::{Data, storable};
use crate::{__read_as_value, AnyView, Editing, Error, ErrorKind, Json, JsonView, Result};

/// Any serde type, stored as one plain value. Of two concurrent writes, one replaces the other
/// entirely. Reading the value deserializes a fresh `T`.
///
/// ```
/// use pleach::{Frozen, Store, json};
/// use std::time::Duration;
///
/// let store = Store::new(Frozen(Duration::from_secs(2)))?;
/// assert_eq!(store.read(|pause| pause.as_secs()), 2);
/// assert_eq!(store.to_json(), json!({ "$frozen": true, "data": { "secs": 2, "nanos": 0 } }));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, serde::Deserialize,
)]
#[serde(transparent)]
pub struct Frozen<T>(pub T);

impl<T: Serialize + DeserializeOwned + 'static> Model for Frozen<T> {
    type View<'a> = T;
    type Edit<'a> = T;

    fn __form() -> Form {
        Form::Leaf(Leaf::Frozen(|data| serde_json::to_value(deserialize::<T>(data)?)?.__encode()))
    }
    fn __encode(&self) -> Result<Data> {
        let data = serde_json::to_value(&self.0)?.__encode()?;
        // A value that does not read back, such as a NaN, would be lost, so it is refused.
        deserialize::<T>(&data)?;
        Ok(frozen(data))
    }
    fn __decode(data: &Data) -> Option<Self> {
        deserialize(data.get(FROZEN_DATA)?).ok().map(Self)
    }
    fn __view(held: Held<'_>) -> T {
        held.decode::<Self>().0
    }
    fn __edit(held: Held<'_>) -> T {
        Self::__view(held)
    }
}

fn deserialize<T: DeserializeOwned>(data: &Data) -> Result<T> {
    Ok(serde_json::from_value(data.to_json())?)
}

impl<T> Deref for Frozen<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Frozen<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl Model for Json {
    type View<'a> = JsonView<'a>;
    type Edit<'a> = JsonView<'a, Editing>;

    fn __form() -> Form {
        Form::Any
    }
    fn __encode(&self) -> Result<Data> {
        storable(Data::from_json(self)?)
    }
    fn __decode(data: &Data) -> Option<Self> {
        Some(data.to_json())
    }
    fn __view(held: Held<'_>) -> Self::View<'_> {
        JsonView::new(held)
    }
    fn __edit(held: Held<'_>) -> Self::Edit<'_> {
        JsonView::new(held)
    }
}

impl<T: Model> Model for Option<T> {
    type View<'a> = Option<T::View<'a>>;
    type Edit<'a> = Option<T::Edit<'a>>;

    fn __form() -> Form {
        Form::Option(Link::to::<T>())
    }
    fn __encode(&self) -> Result<Data> {
        let Some(value) = self else { return Ok(Data::Null) };
        let data = value.__encode()?;
        if data.is_null() {
            let cause = "`Some` of a null value would read back as `None`";
            return Err(Error::new(ErrorKind::WrongType, cause));
        }
        Ok(data)
    }
    fn __decode(data: &Data) -> Option<Self> {
        if data.is_null() { Some(None) } else { T::__decode(data).map(Some) }
    }
    fn __view(held: Held<'_>) -> Self::View<'_> {
        held.non_null().map(T::__view)
    }
    fn __edit(held: Held<'_>) -> Self::Edit<'_> {
        held.non_null().map(T::__edit)
    }
}

impl<T: Model> Model for Box<T> {
    type View<'a> = T::View<'a>;
    type Edit<'a> = T::Edit<'a>;

    fn __form() -> Form {
        Form::Alias(Link::to::<T>())
    }
    fn __encode(&self) -> Result<Data> {
        T::__encode(self)
    }
    fn __decode(data: &Data) -> Option<Self> {
        T::__decode(data).map(Box::new)
    }
    fn __view(held: Held<'_>) -> Self::View<'_> {
        T::__view(held)
    }
    fn __edit(held: Held<'_>) -> Self::Edit<'_> {
        T::__edit(held)
    }
    fn __node<'a>(view: &Self::View<'a>) -> Option<AnyView<'a>> {
        T::__node(view)
    }
}

impl<T: super::Identified> super::Identified for Box<T> {}

macro_rules! tuples {
    ($(($($member:ident $index:tt),*))*) => {$(
        impl<$($member: Model),*> Model for ($($member,)*) {
            __read_as_value!();

            fn __form() -> Form {
                Form::Leaf(Leaf::Tuple(vec![$(Link::to::<$member>()),*]))
            }
            fn __encode(&self) -> Result<Data> {
                encode_tuple([$(self.$index.__encode()),*])
            }
            fn __decode(data: &Data) -> Option<Self> {
                Some(($(decode_tuple::<$member>(data, $index)?,)*))
            }
        }
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
