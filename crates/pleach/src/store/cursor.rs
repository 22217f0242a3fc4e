//! Positions in a text that keep their place.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{OnDrop, Session, Store};
use crate::document::CursorLookup;
use crate::tree::{Body, Facet, NodeId, Pin, gone};
use crate::value::data::{from_base64, to_base64};
use crate::{AnyView, Chars, Error, ErrorKind, Model, Node, Offset, Path, Result};

/// How often to catch up with a document that keeps changing under a question about an offset.
const ATTEMPTS: usize = 100;

/// A position in a text that stays just before the same character, or at the end, whoever edits
/// around it. If that character is deleted it stays where the character was. From
/// [`TextView::cursor`](crate::TextView::cursor).
///
/// ```
/// use pleach::{Chars, Store, Text};
///
/// let store = Store::new(Text::from("world"))?;
/// let cursor = store.read(|text| text.cursor(Chars(1)))?;
/// store.edit(|text| text.insert(Chars(0), "hello "))?;
/// assert_eq!(cursor.position(), Some(Chars(7)));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct Cursor {
    pin: Arc<OnDrop>,
    text: NodeId,
    before: Option<u64>,
}

/// A [`Cursor`] in a form that can be sent to a peer, with serde or as bytes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedCursor(Anchor);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Anchor {
    /// The engine's encoding, in base64.
    Encoded(String),
    /// In a text that is still a default, whose characters have no identity in the document.
    Unwritten { path: Path, index: usize },
}

impl Cursor {
    pub(crate) fn new(text: AnyView<'_>, index: usize) -> Self {
        let node = text.node;
        let mut tree = text.session.tree_mut();
        tree.pin(Pin::Node(node));
        let pin = Arc::new(OnDrop::new(text.session.shared, move |session| {
            session.tree_mut().unpin(Pin::Node(node))
        }));
        Self { pin, text: node, before: tree.track(node).id_at(index) }
    }

    /// Where it is now, or `None` while its text is out of the tree. The read is tracked.
    #[track_caller]
    pub fn position<O: Offset>(&self) -> Option<O> {
        let session = Session::open_or_raise(self.pin.shared());
        let index = self.index(&session)?;
        Some(O::new(session.tree()[self.text].text().offset_of(index, O::UNIT)))
    }

    fn index(&self, session: &Session<'_>) -> Option<usize> {
        session.look(|_, track| {
            [Facet::Presence, Facet::Deep].into_iter().for_each(|facet| track(self.text, facet))
        });
        let mut tree = session.tree_mut();
        let track = tree.is_live(self.text).then(|| tree.track(self.text))?;
        Some(
            self.before
                .and_then(|id| track.piece(id..id + 1))
                .map_or(track.len(), |piece| piece.index),
        )
    }

    /// The cursor in a form that [`Store::cursor`] on any peer can read.
    ///
    /// # Errors
    ///
    /// If the store is not bound, the text is gone, or it is called inside an edit.
    pub fn share(&self) -> Result<SharedCursor> {
        Session::run(self.pin.shared(), |session| {
            when_in_step(session, || {
                let index = self.index(session).ok_or_else(gone)?;
                let tree = session.tree();
                let Some(container) = tree[self.text].container.clone() else {
                    return Ok(Some(Anchor::Unwritten { path: tree.path_of(self.text), index }));
                };
                let offset = tree[self.text].text().offset_of(index, tree.profile().unit);
                drop(tree);
                Ok(session
                    .ask_engine(|engine| engine.encode_cursor(&container, offset))?
                    .map(|bytes| Anchor::Encoded(to_base64(&bytes))))
            })
        })
        .map(SharedCursor)
    }
}

impl<T: Model> Store<T> {
    /// The cursor that a peer shared, or `None` if its text is gone or has not arrived yet.
    ///
    /// # Errors
    ///
    /// If the store is not bound, the bytes are not of this engine, or it is called inside an edit.
    pub fn cursor(&self, shared: &SharedCursor) -> Result<Option<Cursor>> {
        Session::run(&self.shared, |session| {
            when_in_step(session, || {
                let found = match &shared.0 {
                    Anchor::Unwritten { path, index } => {
                        let text =
                            session.root().as_node().and_then(|root| root.at::<crate::Text>(path));
                        text.map(|text| (text.as_any().node, text.len::<Chars>().0.min(*index)))
                    }
                    Anchor::Encoded(text) => {
                        let bytes = from_base64(text).ok_or_else(|| {
                            Error::new(ErrorKind::InvalidBytes, "the cursor is not base64")
                        })?;
                        match session.ask_engine(|engine| engine.decode_cursor(&bytes))? {
                            CursorLookup::Behind => return Ok(None),
                            CursorLookup::Nowhere => None,
                            CursorLookup::At(container, offset) => {
                                let tree = session.tree();
                                let node = tree.node_for(&container).filter(|&node| {
                                    tree[node].live && matches!(tree[node].body, Body::Text { .. })
                                });
                                node.and_then(|node| {
                                    Some((
                                        node,
                                        tree[node].text().index_of(offset, tree.profile().unit)?,
                                    ))
                                })
                            }
                        }
                    }
                };
                Ok(Some(found.map(|(node, index)| Cursor::new(AnyView { session, node }, index))))
            })
        })
    }
}

/// Offsets mean the same in the tree and the document only while the inbox is empty.
fn when_in_step<R>(
    session: &Session<'_>,
    mut attempt: impl FnMut() -> Result<Option<R>>,
) -> Result<R> {
    session.bound_link()?;
    session.ensure_idle("sharing a cursor")?;
    for _ in 0..ATTEMPTS {
        session.synchronize()?;
        if let Some(result) = attempt()? {
            return Ok(result);
        }
    }
    Err(Error::new(
        ErrorKind::Busy,
        "the document did not stop changing for long enough to place the cursor",
    ))
}

impl SharedCursor {
    /// From what `Y.encodeRelativePosition` or Loro's `Cursor.encode` gives in JavaScript.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(Anchor::Encoded(to_base64(bytes)))
    }

    /// For `Y.decodeRelativePosition` or Loro's `Cursor.decode`. A text that has never been written
    /// is not in the document, and gives `None`.
    pub fn to_bytes(&self) -> Option<Vec<u8>> {
        match &self.0 {
            Anchor::Encoded(text) => from_base64(text),
            Anchor::Unwritten { .. } => None,
        }
    }
}

/// Cursors are equal if they are tied to the same character.
impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(self.pin.shared(), other.pin.shared())
            && (self.text, self.before) == (other.text, other.before)
    }
}

impl Eq for Cursor {}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cursor")
            .field(&pleach_reactive::untracked(|| self.position::<Chars>()))
            .finish()
    }
}
