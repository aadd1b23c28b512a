//! The SDKs let half of a surrogate pair through, which UTF-8 cannot hold. It becomes U+FFFD.
//! Only JSON that has failed to parse is searched.

use serde::de::DeserializeOwned;

const ESCAPE_BYTES: usize = 6;

pub fn parse<T: DeserializeOwned>(json: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(json).or_else(|error| {
        let mended = str::from_utf8(json).ok().and_then(mend).ok_or(error)?;
        serde_json::from_str(&mended)
    })
}

/// `json` with each lone surrogate replaced, if it has any.
pub fn mend(json: &str) -> Option<String> {
    let unit = |at: usize| {
        let digits = json.get(at..at + ESCAPE_BYTES)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let (mut mended, mut next) = (None, 0);
    for (at, _) in json.match_indices('\\') {
        if at < next {
            continue;
        }
        next = at + 2;
        match (unit(at), unit(at + ESCAPE_BYTES)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => next += ESCAPE_BYTES,
            (Some(0xD800..=0xDFFF), _) => mended
                .get_or_insert_with(|| json.to_owned())
                .replace_range(at..at + ESCAPE_BYTES, "\\ufffd"),
            _ => {}
        }
    }
    mended
}
