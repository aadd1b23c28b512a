//! A cursor over text, with the tokens that the file and its expressions share.

use std::ops::Range;

use super::source::{Fault, Parsed, fault};

pub struct Scanner<'a> {
    text: &'a str,
    pub offset: usize,
}

/// The text of a string literal, which remembers where each part of it was written.
#[derive(Default)]
pub struct Quoted {
    pub text: String,
    /// Offsets in `text` and in the source, at the start and after each escape.
    anchors: Vec<(usize, usize)>,
}

impl Quoted {
    pub fn source_range(&self, range: &Range<usize>) -> Range<usize> {
        let locate = |offset: usize| {
            let passed = self.anchors.partition_point(|&(decoded, _)| decoded <= offset);
            let (decoded, source) = self.anchors[passed - 1];
            source + offset - decoded
        };
        locate(range.start)..locate(range.end)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Escapes {
    Json,
    JavaScript,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0 }
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    pub fn since(&self, start: usize) -> &'a str {
        &self.text[start..self.offset]
    }

    pub fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub fn advance(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.offset += c.len_utf8())
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.offset += token.len();
        }
        found
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let start = self.offset;
        self.offset += self.rest().find(|c| !wanted(c)).unwrap_or(self.rest().len());
        self.since(start)
    }

    /// Skips white space and comments.
    pub fn skip_blank(&mut self) -> Parsed<()> {
        loop {
            self.take_while(|c| c.is_whitespace() || c == '\u{feff}');
            let start = self.offset;
            if self.eat("//") {
                self.take_while(|c| c != '\n' && c != '\r');
            } else if self.eat("/*") {
                let unclosed = || fault(start..start + 2, "this comment never ends", "add `*/`");
                self.offset += self.rest().find("*/").ok_or_else(unclosed)? + 2;
            } else {
                return Ok(());
            }
        }
    }

    /// Takes `token` if only blanks lie before it.
    pub fn accept(&mut self, token: &str) -> Parsed<bool> {
        self.skip_blank()?;
        Ok(self.eat(token))
    }

    pub fn require(&mut self, token: &str, hint: &str) -> Parsed<()> {
        if self.accept(token)? { Ok(()) } else { Err(self.expected(&format!("`{token}`"), hint)) }
    }

    pub fn expected(&self, what: &str, hint: &str) -> Box<Fault> {
        let (length, found) = match self.peek() {
            Some(c) => (c.len_utf8(), format!("`{c}`")),
            None => (0, "the end".to_owned()),
        };
        fault(self.offset..self.offset + length, format!("expected {what}, found {found}"), hint)
    }

    /// Reads the string whose opening quote is next. It may hold line breaks.
    pub fn quoted(&mut self, escapes: Escapes) -> Parsed<Quoted> {
        let start = self.offset;
        let quote = self.advance();
        let mut quoted = Quoted::default();
        loop {
            quoted.anchors.push((quoted.text.len(), self.offset));
            quoted.text.push_str(self.take_while(|c| Some(c) != quote && c != '\\'));
            let escape = self.offset;
            match self.advance() {
                Some('\\') => quoted.text.push(self.escaped(escapes).ok_or_else(|| {
                    let hint = "write a backslash as `\\\\`, also in a regular expression";
                    fault(escape..self.offset, "invalid escape", hint)
                })?),
                Some(_) => return Ok(quoted),
                None => {
                    let hint = "add the closing quote";
                    return Err(fault(start..start + 1, "this string never ends", hint));
                }
            }
        }
    }

    fn escaped(&mut self, escapes: Escapes) -> Option<char> {
        Some(match self.advance()? {
            c @ ('"' | '\\' | '/') => c,
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'u' => {
                let first = self.hex(4)?;
                let is_pair = (0xD800..0xDC00).contains(&first) && self.eat("\\u");
                let second = if is_pair { Some(self.hex(4)?) } else { None };
                char::decode_utf16([first].into_iter().chain(second)).next()?.ok()?
            }
            _ if escapes == Escapes::Json => return None,
            'v' => '\u{b}',
            '0' => '\0',
            'x' => char::from_u32(self.hex(2)?.into())?,
            c => c,
        })
    }

    fn hex(&mut self, digits: usize) -> Option<u16> {
        (0..digits).try_fold(0, |sum, _| Some(sum * 16 + self.advance()?.to_digit(16)? as u16))
    }
}
