//! Reads the escapes of JSON strings, in which JavaScript can write what no Rust string can hold.

/// The length in bytes of an escape such as `\u00e9`.
const UNICODE_ESCAPE_LEN: usize = 6;

/// One escape in a JSON string. Both halves of a surrogate pair count as one escape.
#[derive(Debug, Clone, Copy)]
pub struct JsonEscape {
    /// How many bytes to skip to get past it.
    pub len: usize,
    /// Whether it is half of a surrogate pair, without the other half.
    pub is_lone_surrogate: bool,
}

impl JsonEscape {
    /// Reads the escape at the start of `json`, whose first byte must be a backslash.
    pub fn read(json: &[u8]) -> Self {
        let code_unit = |start: usize| {
            let digits = json.get(start..start + UNICODE_ESCAPE_LEN)?.strip_prefix(br"\u")?;
            u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
        };
        match (code_unit(0), code_unit(UNICODE_ESCAPE_LEN)) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => {
                Self { len: 2 * UNICODE_ESCAPE_LEN, is_lone_surrogate: false }
            }
            (Some(0xd800..=0xdfff), _) => Self { len: UNICODE_ESCAPE_LEN, is_lone_surrogate: true },
            // Only the byte after the backslash must be skipped, since it may be a quote or another
            // backslash. Hex digits can be read as ordinary characters.
            _ => Self { len: 2, is_lone_surrogate: false },
        }
    }
}
