//! JSON as rules files have it: with comments, trailing commas and line breaks in strings.

use std::ops::Range;

use serde::{Serialize, Serializer};

use super::scan::{Escapes, Quoted, Scanner};
use super::source::{Parsed, fault};
use crate::limits::FIREBASE_FILE_NESTING;

pub struct Json {
    pub range: Range<usize>,
    pub kind: Kind,
}

pub enum Kind {
    /// Null, a boolean or a number.
    Word(serde_json::Value),
    String(Quoted),
    Array(Vec<Json>),
    Object(Vec<Member>),
}

pub struct Member {
    pub key: String,
    pub key_range: Range<usize>,
    pub value: Json,
}

pub fn parse(text: &str) -> Parsed<Json> {
    let mut scanner = Scanner::new(text);
    let json = value(&mut scanner, 0)?;
    scanner.skip_blank()?;
    match scanner.peek() {
        None => Ok(json),
        Some(_) => Err(scanner.expected("the end of the file", "check that the braces pair up")),
    }
}

fn value(scanner: &mut Scanner<'_>, depth: usize) -> Parsed<Json> {
    scanner.skip_blank()?;
    let start = scanner.offset;
    let kind = match scanner.peek() {
        Some('{' | '[') if depth == FIREBASE_FILE_NESTING => {
            let hint = format!("keep within {FIREBASE_FILE_NESTING} levels");
            return Err(fault(start..start + 1, "the file is nested too deeply", hint));
        }
        Some('{') => Kind::Object(list(scanner, "}", |scanner| member(scanner, depth + 1))?),
        Some('[') => Kind::Array(list(scanner, "]", |scanner| value(scanner, depth + 1))?),
        Some('"') => Kind::String(scanner.quoted(Escapes::Json)?),
        _ => {
            let word = scanner.take_while(|c| c.is_alphanumeric() || "+-.".contains(c));
            Kind::Word(serde_json::from_str(word).map_err(|_| {
                let hint = "the file is JSON: an expression goes in double quotes";
                match word {
                    "" => scanner.expected("a value", hint),
                    _ => fault(start..scanner.offset, "this is not a JSON value", hint),
                }
            })?)
        }
    };
    Ok(Json { range: start..scanner.offset, kind })
}

fn list<T>(
    scanner: &mut Scanner<'_>,
    close: &str,
    item: impl Fn(&mut Scanner<'_>) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    scanner.advance();
    let mut items = Vec::new();
    while !scanner.accept(close)? {
        items.push(item(scanner)?);
        if !scanner.accept(",")? && !scanner.rest().starts_with(close) {
            let hint = "separate entries with commas, and use single quotes inside an expression";
            return Err(scanner.expected(&format!("`,` or `{close}`"), hint));
        }
    }
    Ok(items)
}

fn member(scanner: &mut Scanner<'_>, depth: usize) -> Parsed<Member> {
    let start = scanner.offset;
    if scanner.peek() != Some('"') {
        return Err(scanner.expected("a key or `}`", "a key goes in double quotes"));
    }
    let key = scanner.quoted(Escapes::Json)?.text;
    let key_range = start..scanner.offset;
    scanner.require(":", "put a colon between a key and its value")?;
    Ok(Member { key, key_range, value: value(scanner, depth)? })
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.kind {
            Kind::Word(word) => word.serialize(serializer),
            Kind::String(quoted) => serializer.serialize_str(&quoted.text),
            Kind::Array(items) => serializer.collect_seq(items),
            Kind::Object(members) => {
                serializer.collect_map(members.iter().map(|member| (&member.key, &member.value)))
            }
        }
    }
}
