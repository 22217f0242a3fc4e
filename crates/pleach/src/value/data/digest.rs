//! A hash that is the same on every peer and in every release.
//!
//! Derived ids and the authors of seeds come from it, so its input is part of the document layout.

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::{Data, Key, to_base64};
use crate::Text;

const ID_LEN: usize = 21;

#[derive(Clone, Default)]
pub(crate) struct Digest(Vec<u8>);

impl Data {
    /// A hash of the content. Unlike equality, it tells bytes from their base64, and NaN from null.
    pub fn content_hash(&self) -> u64 {
        Digest::default().data(self).finish()
    }
}

impl Digest {
    pub fn tag(&mut self, tag: u8) -> &mut Self {
        self.0.push(tag);
        self
    }

    pub fn number(&mut self, number: u64) -> &mut Self {
        self.0.extend(number.to_le_bytes());
        self
    }

    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let bytes = bytes.as_ref();
        self.number(bytes.len() as u64);
        self.0.extend(bytes);
        self
    }

    pub fn data(&mut self, data: &Data) -> &mut Self {
        match data {
            Data::Null => self.tag(b'n'),
            Data::Bool(value) => self.tag(if *value { b't' } else { b'f' }),
            Data::Int(value) => self.tag(b'i').number(value.cast_unsigned()),
            Data::Big(value) => self.tag(b's').bytes(value.to_string()),
            Data::Float(value) => match Data::number(*value) {
                Data::Float(value) => self.tag(b'd').number(value.to_bits()),
                integral => self.data(&integral),
            },
            Data::Str(text) => self.tag(b's').bytes(text.as_bytes()),
            // A text hashes like the string that it equals.
            Data::Text(text) => self.tag(b's').bytes(text.to_string()),
            Data::Bytes(bytes) => self.tag(b'b').bytes(bytes),
            Data::Array(items) => {
                self.tag(b'[').number(items.len() as u64);
                for item in items.iter() {
                    self.data(item);
                }
                self
            }
            Data::Object(members) => {
                self.tag(b'{').number(members.len() as u64);
                for (key, value) in members.sorted() {
                    self.bytes(key.as_bytes()).data(value);
                }
                self
            }
        }
    }

    pub fn text(&mut self, text: &Text) -> &mut Self {
        for span in text.spans() {
            self.tag(b'"').bytes(span.text());
            for (name, value) in span.marks().entries() {
                self.tag(b'm').bytes(name.as_bytes()).data(value);
            }
            if let Some(embed) = span.embedded() {
                self.tag(b'e').data(embed);
            }
        }
        self.tag(b'.')
    }

    pub fn finish(&self) -> u64 {
        xxh3_64(&self.0)
    }

    /// An id that looks like a random one.
    pub fn to_id(&self) -> Key {
        let text = to_base64(&xxh3_128(&self.0).to_le_bytes());
        text[..ID_LEN].replace('+', "-").replace('/', "_").into()
    }

    /// Whether [`Digest::to_id`] could have given `text`.
    pub fn is_id(text: &str) -> bool {
        let is_digit = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        text.len() == ID_LEN && text.bytes().all(is_digit)
    }
}
