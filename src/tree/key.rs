//! Keys, and the one order that they have everywhere.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Deref;

use super::Text;

/// Orders 32-bit integers first, numerically, then the rest by UTF-16 code unit.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Key(Text);

impl Key {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn text(&self) -> &Text {
        &self.0
    }

    /// The array index that this key spells, without sign or leading zeros.
    pub fn as_index(&self) -> Option<usize> {
        match self.as_bytes() {
            [b'0'] => Some(0),
            [b'1'..=b'9', ..] => self.parse().ok(),
            _ => None,
        }
    }

    #[inline]
    fn as_integer(&self) -> Option<i32> {
        match self.as_bytes() {
            [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => self.parse().ok(),
            _ => None,
        }
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.as_integer(), other.as_integer()) {
            (None, None) => compare_utf16(self, other),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (Some(a), Some(b)) => (a, self.len(), self.as_str()).cmp(&(b, other.len(), other)),
        }
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Compares as JavaScript does.
#[inline]
pub fn compare_utf16(a: &str, b: &str) -> Ordering {
    let Some((x, y)) = a.bytes().zip(b.bytes()).find(|(x, y)| x != y) else {
        return a.len().cmp(&b.len());
    };
    // Byte order agrees, except that surrogate pairs sort below U+E000..=U+FFFF.
    match (x, y) {
        (0xF0.., 0xEE..=0xEF) => Ordering::Less,
        (0xEE..=0xEF, 0xF0..) => Ordering::Greater,
        _ => x.cmp(&y),
    }
}

impl Deref for Key {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<String> for Key {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<Text> for Key {
    fn from(text: Text) -> Self {
        Self(text)
    }
}

impl From<usize> for Key {
    fn from(index: usize) -> Self {
        itoa::Buffer::new().format(index).into()
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self)
    }
}
