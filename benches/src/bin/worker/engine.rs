//! Documents that are the same for both sides of a row.

use std::str::FromStr;

use anyhow::{Error, Result, bail};
use loro::LoroDoc;
use pleach::{Model, Store};
use pleach_bench::todos::TodoList;
use yrs::updates::decoder::Decode;
use yrs::{ClientID, Doc, OffsetKind, Options, Transact, Update};

pub const ROOT: &str = "list";

/// The author of the starting document.
const FIRST_AUTHOR: u64 = 1;
/// The author whose work is measured.
pub const MEASURED: u64 = 2;
/// The author who sends remote changes.
pub const REMOTE: u64 = 3;

#[derive(Clone, Copy)]
pub enum Engine {
    Yjs,
    Loro,
}

impl Engine {
    /// A list of `size` todos, as Pleach lays it out.
    pub fn document(self, size: usize) -> Result<Vec<u8>> {
        let store = Store::new(TodoList::of(size))?;
        match self {
            Self::Yjs => pleach_yjs::attach(&store, &yjs_doc(&[], FIRST_AUTHOR)?, ROOT)?,
            Self::Loro => pleach_loro::attach(&store, &loro_doc(&[], FIRST_AUTHOR)?, ROOT)?,
        }
        let bytes = store.replica().export()?;
        std::mem::forget(store);
        Ok(bytes)
    }

    pub fn bind<T: Model + Default>(self, document: &[u8]) -> Result<Store<T>> {
        Ok(match self {
            Self::Yjs => pleach_yjs::bind(&yjs_doc(document, MEASURED)?, ROOT)?,
            Self::Loro => pleach_loro::bind(&loro_doc(document, MEASURED)?, ROOT)?,
        })
    }
}

/// The document counts text in UTF-16, so that a trace's positions need no conversion.
pub fn yjs_doc(document: &[u8], author: u64) -> Result<Doc> {
    let doc = Doc::with_options(Options {
        offset_kind: OffsetKind::Utf16,
        ..Options::with_client_id(ClientID::new(author))
    });
    if !document.is_empty() {
        doc.transact_mut().apply_update(Update::decode_v1(document)?)?;
    }
    Ok(doc)
}

pub fn loro_doc(document: &[u8], author: u64) -> Result<LoroDoc> {
    let doc = LoroDoc::new();
    doc.set_peer_id(author)?;
    if !document.is_empty() {
        doc.import(document)?;
    }
    Ok(doc)
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "yjs" => Ok(Self::Yjs),
            "loro" => Ok(Self::Loro),
            other => bail!("no engine is called {other:?}"),
        }
    }
}
