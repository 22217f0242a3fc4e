//! The format of github.com/josephg/editing-traces.

#![allow(missing_docs)]

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, SeqAccess, Visitor};

/// A recording of keystrokes.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Trace {
    #[serde(default)]
    pub start_content: String,
    pub end_content: String,
    pub txns: Vec<Transaction>,
}

#[derive(Deserialize)]
pub struct Transaction {
    #[serde(default)]
    pub agent: u32,
    /// Absent in a trace with one author, where each transaction follows the one before.
    parents: Option<Vec<usize>>,
    pub patches: Vec<Keystroke>,
}

/// One change to the text. Positions and lengths count code points.
pub struct Keystroke {
    pub position: usize,
    pub deleted: usize,
    pub inserted: String,
}

impl Trace {
    /// Reads a trace, gzipped or not.
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = std::fs::read(path)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            let mut unzipped = Vec::new();
            flate2::read::MultiGzDecoder::new(&*bytes)
                .read_to_end(&mut unzipped)
                .context("it cannot be unzipped")?;
            bytes = unzipped;
        }
        let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let trace: Self =
            serde_json::from_slice(json).context("it is not a trace in UTF-8 JSON")?;
        for index in 0..trace.txns.len() {
            ensure!(
                trace.parents(index).iter().all(|&parent| parent < index),
                "transaction {index} has a parent that does not come before it"
            );
        }
        Ok(trace)
    }

    pub fn parents(&self, index: usize) -> Vec<usize> {
        match &self.txns[index].parents {
            Some(parents) => parents.clone(),
            None if index == 0 => Vec::new(),
            None => vec![index - 1],
        }
    }
}

// This is not derived, because some traces have more members after these three, such as a
// timestamp.
impl<'de> Deserialize<'de> for Keystroke {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;
        impl<'de> Visitor<'de> for Members {
            type Value = Keystroke;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("[position, deleted, inserted]")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut members: A) -> Result<Keystroke, A::Error> {
                let short = |len| serde::de::Error::invalid_length(len, &self);
                let keystroke = Keystroke {
                    position: members.next_element()?.ok_or_else(|| short(0))?,
                    deleted: members.next_element()?.ok_or_else(|| short(1))?,
                    inserted: members.next_element()?.ok_or_else(|| short(2))?,
                };
                while members.next_element::<IgnoredAny>()?.is_some() {}
                Ok(keystroke)
            }
        }
        deserializer.deserialize_seq(Members)
    }
}
