//! Positions in a text that keep their place.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::document::{ContainerId, CursorLookup};
use crate::session::{AnyView, OnDrop, Session};
use crate::tree::{Body, Facet, NodeId, Pin, gone, text};
use crate::value::data::{from_base64, to_base64};
use crate::value::text::Track;
use crate::{Chars, Error, ErrorKind, Node, Offset, Path, Result, Text};

/// How many times to ask the engine about an offset, if the document keeps changing meanwhile.
const MAX_ATTEMPTS: usize = 100;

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
    /// The id of the character after the cursor, or `None` at the end of the text.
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
        let AnyView { session, node } = text;
        session.tree_mut().pin(Pin::Node(node));
        let pin =
            OnDrop::new(session.shared, move |session| session.tree_mut().unpin(Pin::Node(node)));
        let before = with_character_ids(session, node, |ids| ids.id_at(index));
        Self { pin: Arc::new(pin), text: node, before }
    }

    /// Where it is now, or `None` while its text is out of the tree. The read is tracked.
    #[track_caller]
    pub fn position<O: Offset>(&self) -> Option<O> {
        let session = Session::open_or_raise(self.pin.shared());
        let index = self.index(&session)?;
        Some(O::new(session.tree()[self.text].text().offset_of(index, O::UNIT)))
    }

    fn index(&self, session: &Session<'_>) -> Option<usize> {
        let text = AnyView { session, node: self.text };
        text.depend_on(Facet::Deep);
        if !text.is_alive() {
            return None;
        }
        with_character_ids(session, self.text, |ids| {
            let piece = self.before.and_then(|id| ids.piece(id..id + 1));
            Some(piece.map_or(ids.len(), |piece| piece.index))
        })
    }

    fn anchor(&self, session: &Session<'_>) -> Result<Attempt<Anchor>> {
        let index = self.index(session).ok_or_else(gone)?;
        let tree = session.tree();
        let Some(container) = tree[self.text].container.clone() else {
            return Ok(Attempt::Done(Anchor::Unwritten { path: tree.path_of(self.text), index }));
        };
        let offset = tree[self.text].text().offset_of(index, tree.profile().unit);
        drop(tree);
        Ok(match session.ask_engine(|engine| engine.encode_cursor(&container, offset))? {
            Some(bytes) => Attempt::Done(Anchor::Encoded(to_base64(&bytes))),
            None => Attempt::Behind,
        })
    }

    /// The cursor in a form that [`Store::cursor`](crate::Store::cursor) on any peer can read.
    ///
    /// # Errors
    ///
    /// If the store is not bound, the text is gone, or it is called inside an edit.
    pub fn share(&self) -> Result<SharedCursor> {
        Session::run(self.pin.shared(), |session| {
            retry_until_caught_up(session, || self.anchor(session))
        })
        .map(SharedCursor)
    }
}

impl SharedCursor {
    /// See [`Store::cursor`](crate::Store::cursor).
    pub(crate) fn find_in(&self, session: &Session<'_>) -> Result<Option<Cursor>> {
        retry_until_caught_up(session, || {
            let encoded = match &self.0 {
                Anchor::Unwritten { path, index } => {
                    return Ok(Attempt::Done(at_path(session, path, *index)));
                }
                Anchor::Encoded(encoded) => encoded,
            };
            let bytes = from_base64(encoded)
                .ok_or_else(|| Error::new(ErrorKind::InvalidBytes, "the cursor is not base64"))?;
            Ok(match session.ask_engine(|engine| engine.decode_cursor(&bytes))? {
                CursorLookup::Behind => Attempt::Behind,
                CursorLookup::Nowhere => Attempt::Done(None),
                CursorLookup::At(container, offset) => {
                    Attempt::Done(in_container(session, &container, offset))
                }
            })
        })
    }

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
            && self.text == other.text
            && self.before == other.before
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

fn at_path(session: &Session<'_>, path: &Path, index: usize) -> Option<Cursor> {
    let text = session.root().as_node()?.at::<Text>(path)?;
    Some(Cursor::new(text.as_any(), text.len::<Chars>().0.min(index)))
}

fn in_container(session: &Session<'_>, container: &ContainerId, offset: usize) -> Option<Cursor> {
    let tree = session.tree();
    let node = tree.node_for(container).filter(|&node| tree[node].live)?;
    let Body::Text { text, .. } = &tree[node].body else { return None };
    let index = text.index_of(offset, tree.profile().unit)?;
    drop(tree);
    Some(Cursor::new(AnyView { session, node }, index))
}

/// The result of asking the engine about an offset.
enum Attempt<R> {
    Done(R),
    /// The document has changed meanwhile, so the store must catch up and ask again.
    Behind,
}

/// Applies the document's changes and then calls `attempt`, until no change comes between the two.
/// Offsets mean the same in the tree and the document only while the inbox is empty.
fn retry_until_caught_up<R>(
    session: &Session<'_>,
    mut attempt: impl FnMut() -> Result<Attempt<R>>,
) -> Result<R> {
    session.bound_link()?;
    session.ensure_idle("sharing a cursor")?;
    for _ in 0..MAX_ATTEMPTS {
        session.synchronize()?;
        if let Attempt::Done(result) = attempt()? {
            return Ok(result);
        }
    }
    let cause = "the document did not stop changing for long enough to place the cursor";
    Err(Error::new(ErrorKind::Busy, cause))
}

fn with_character_ids<R>(session: &Session<'_>, node: NodeId, read: impl FnOnce(&Track) -> R) -> R {
    let mut transaction = session.transaction().ok();
    read(text::character_ids(&mut session.tree_mut(), transaction.as_deref_mut(), node))
}
