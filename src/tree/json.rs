//! JSON straight to and from tree nodes.

use std::fmt;

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::containers::sort_members;
use super::{Key, Object, Path, Value};

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Bool(b) => out.serialize_bool(*b),
            Self::Int(n) => out.serialize_i64(*n),
            Self::BigInt(n) => out.serialize_u64(*n),
            Self::Float(n) => out.serialize_f64(*n),
            Self::String(text) => out.serialize_str(text),
            Self::Array(array) => out.collect_seq(array.iter()),
            Self::Object(object) => out.collect_map(object.iter()),
        }
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self)
    }
}

impl Serialize for Path {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.iter())
    }
}

/// A value as a client sent it. An object keeps its own null members, which `update` needs.
#[derive(Clone, Debug)]
pub enum Written {
    /// In key order.
    Members(Vec<(Key, Value)>),
    Other(Value),
}

impl From<Written> for Value {
    #[inline]
    fn from(written: Written) -> Self {
        match written {
            Written::Members(members) => Self::Object(Object::from_members(members)),
            Written::Other(value) => value,
        }
    }
}

impl<'de> Deserialize<'de> for Written {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(WrittenVisitor)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Written::deserialize(input).map(Self::from)
    }
}

struct WrittenVisitor;

impl<'de> Visitor<'de> for WrittenVisitor {
    type Value = Written;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Written, E> {
        Ok(Written::Other(Value::Null))
    }

    fn visit_bool<E>(self, b: bool) -> Result<Written, E> {
        Ok(Written::Other(b.into()))
    }

    fn visit_i64<E>(self, n: i64) -> Result<Written, E> {
        Ok(Written::Other(n.into()))
    }

    fn visit_u64<E>(self, n: u64) -> Result<Written, E> {
        Ok(Written::Other(n.into()))
    }

    fn visit_f64<E: Error>(self, n: f64) -> Result<Written, E> {
        if !n.is_finite() {
            return Err(E::custom("number out of range"));
        }
        Ok(Written::Other(Value::Float(n)))
    }

    fn visit_str<E>(self, text: &str) -> Result<Written, E> {
        Ok(Written::Other(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Written, A::Error> {
        let elements = std::iter::from_fn(|| input.next_element::<Value>().transpose());
        Ok(Written::Other(Value::Array(elements.collect::<Result<_, _>>()?)))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Written, A::Error> {
        // Gathered on the stack, so that a small record is allocated once, at its exact size.
        let mut gathered = smallvec::SmallVec::<[(Key, Value); 8]>::new();
        while let Some(member) = input.next_entry()? {
            gathered.push(member);
        }
        let mut members = Vec::with_capacity(gathered.len());
        members.extend(gathered);
        sort_members(&mut members);
        Ok(Written::Members(members))
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(KeyVisitor)
    }
}

struct KeyVisitor;

impl Visitor<'_> for KeyVisitor {
    type Value = Key;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key: a string or an array index")
    }

    fn visit_str<E>(self, text: &str) -> Result<Key, E> {
        Ok(text.into())
    }

    fn visit_u64<E>(self, index: u64) -> Result<Key, E> {
        Ok(itoa::Buffer::new().format(index).into())
    }
}

impl<'de> Deserialize<'de> for Path {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(PathVisitor)
    }
}

struct PathVisitor;

impl<'de> Visitor<'de> for PathVisitor {
    type Value = Path;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a path: an array of keys, or a string such as \"users/kim\"")
    }

    fn visit_str<E>(self, text: &str) -> Result<Path, E> {
        Ok(Path::parse(text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Path, A::Error> {
        std::iter::from_fn(|| input.next_element::<Key>().transpose()).collect()
    }
}
