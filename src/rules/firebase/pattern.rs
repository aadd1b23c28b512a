//! Firebase's regular expressions, translated for the `regex` crate.
//!
//! Every literal character is written out by its number, so nothing in a pattern can reach syntax
//! that only the crate has. Classes and case folding are ASCII.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use regex::{Regex, RegexBuilder};

use super::scan::Scanner;
use super::source::{Memory, Parsed, fault};
use crate::limits::{FIREBASE_FILE_NESTING, FIREBASE_REGEX_BYTES, FIREBASE_REGEX_TEXT_BYTES};

const EMPTY_CHOICE: &str = "an alternative is empty";
const EMPTY_CHOICE_HINT: &str = "make the group optional instead, as in `(a|b)?`";

/// The compiled patterns of one file, by their translation.
#[derive(Default)]
pub struct Patterns(HashMap<String, Arc<Regex>>);

impl Patterns {
    /// Reads the literal whose opening slash is next.
    pub fn read(&mut self, scanner: &mut Scanner<'_>, memory: &mut Memory) -> Parsed<Arc<Regex>> {
        let start = scanner.offset;
        let body = body(scanner)?;
        // The crate builds a set in quadratic time.
        if body.len() > FIREBASE_REGEX_TEXT_BYTES {
            let hint = "split it, and join the parts with `||`";
            return Err(fault(start..scanner.offset, "this regular expression is too long", hint));
        }
        let flags_start = scanner.offset;
        let flags = scanner.take_while(char::is_alphanumeric);
        if !matches!(flags, "" | "i") {
            let hint = "the only flag is `i`, to ignore case";
            return Err(fault(flags_start..scanner.offset, "unsupported flags", hint));
        }
        let translator =
            Translator { scanner: Scanner::new(body), folds: flags == "i", out: String::new() };
        let translation = translator.run().map_err(|mut fault| {
            fault.range = start + 1 + fault.range.start..start + 1 + fault.range.end;
            fault
        })?;
        if let Some(regex) = self.0.get(&translation) {
            return Ok(regex.clone());
        }
        let regex = Arc::new(compile(&translation, start..scanner.offset, memory)?);
        self.0.insert(translation, regex.clone());
        Ok(regex)
    }
}

fn body<'a>(scanner: &mut Scanner<'a>) -> Parsed<&'a str> {
    let start = scanner.offset;
    scanner.advance();
    let mut in_class = false;
    loop {
        let body = scanner.since(start + 1);
        match scanner.advance() {
            Some('/') if !in_class => return Ok(body),
            Some('\\') => _ = scanner.advance(),
            Some('[') => in_class = true,
            Some(']') => in_class = false,
            Some(_) => {}
            None => {
                let hint = "close every `[`, and end it with `/`";
                return Err(fault(start..start + 1, "this regular expression never ends", hint));
            }
        }
    }
}

/// The crate does not tell a program's size, so this finds the least limit that it fits.
fn compile(translation: &str, range: Range<usize>, memory: &mut Memory) -> Parsed<Regex> {
    let mut limit = FIREBASE_REGEX_BYTES >> 10;
    loop {
        memory.take(limit, &range)?;
        let mut builder = RegexBuilder::new(translation);
        match builder.size_limit(limit).nest_limit(FIREBASE_FILE_NESTING as u32).build() {
            Ok(regex) => return Ok(regex),
            Err(regex::Error::CompiledTooBig(_)) if limit < FIREBASE_REGEX_BYTES => limit *= 4,
            Err(_) => {
                let hint = "use fewer nested groups, and check sizes with `length`, not counts";
                return Err(fault(range, "this regular expression is too complex", hint));
            }
        }
    }
}

struct Translator<'a> {
    scanner: Scanner<'a>,
    folds: bool,
    out: String,
}

enum Item {
    Char(char),
    Class(&'static str),
}

#[derive(Clone, Copy, PartialEq)]
enum Last {
    Opening,
    Bar,
    Atom,
}

impl Translator<'_> {
    fn run(mut self) -> Parsed<String> {
        let opening = if self.scanner.eat("^") { "^(?s:" } else { "(?s:" };
        self.out.push_str(opening);
        let mut closing = ")";
        let mut groups = Vec::new();
        let mut last = Last::Opening;
        while let Some(c) = self.scanner.peek() {
            let start = self.scanner.offset;
            let refuse = |message, hint| Err(fault(start..start + 1, message, hint));
            let is_last = self.scanner.rest().len() == 1;
            let mut next = Last::Atom;
            match c {
                '$' if is_last => {
                    closing = ")$";
                    break;
                }
                '^' | '$' => {
                    let hint = "`^` goes first and `$` last; escape one to match it literally";
                    return refuse("an anchor cannot stand here", hint);
                }
                '|' if last != Last::Atom => return refuse(EMPTY_CHOICE, EMPTY_CHOICE_HINT),
                ')' if last == Last::Bar => return refuse(EMPTY_CHOICE, EMPTY_CHOICE_HINT),
                ')' if groups.pop().is_none() => {
                    return refuse("this closes no group", "escape it to match it literally");
                }
                '*' | '+' | '?' if last != Last::Atom => {
                    let hint = "escape it to match it literally; there are no `(?...)` groups";
                    return refuse("there is nothing to repeat", hint);
                }
                '(' => {
                    groups.push(start);
                    self.scanner.advance();
                    self.out.push_str("(?:");
                    next = Last::Opening;
                }
                '|' | ')' | '*' | '+' | '?' | '.' => {
                    self.out.extend(self.scanner.advance());
                    next = if c == '|' { Last::Bar } else { Last::Atom };
                }
                '{' if last == Last::Atom => self.count()?,
                '[' => self.class()?,
                _ => {
                    self.out.push('[');
                    let item = self.item();
                    self.push(item);
                    self.out.push(']');
                }
            }
            last = next;
        }
        if let Some(start) = groups.pop() {
            return Err(fault(start..start + 1, "this group never ends", "add `)`"));
        }
        if last == Last::Bar {
            let end = self.scanner.offset;
            return Err(fault(end..end, EMPTY_CHOICE, EMPTY_CHOICE_HINT));
        }
        Ok(self.out + closing)
    }

    fn count(&mut self) -> Parsed<()> {
        let scanner = &mut self.scanner;
        let start = scanner.offset;
        scanner.advance();
        let bounds = scanner.take_while(|c| c.is_ascii_digit() || c == ',');
        let (least, most) = bounds.split_once(',').unwrap_or((bounds, ""));
        let is_valid = least
            .parse::<u32>()
            .is_ok_and(|least| most.is_empty() || most.parse().is_ok_and(|n: u32| n >= least));
        if !(scanner.eat("}") && is_valid) {
            let hint = "write {3}, {3,} or {3,5}, or escape the brace to match it literally";
            return Err(fault(start..scanner.offset, "invalid count", hint));
        }
        self.out.push_str(scanner.since(start));
        Ok(())
    }

    fn class(&mut self) -> Parsed<()> {
        let start = self.scanner.offset;
        self.scanner.advance();
        self.out.push_str(if self.scanner.eat("^") { "[^" } else { "[" });
        if self.scanner.eat("]") {
            let hint = "escape a `]` that belongs to it";
            return Err(fault(start..self.scanner.offset, "this set is empty", hint));
        }
        while !self.scanner.rest().is_empty() && !self.scanner.eat("]") {
            let start = self.scanner.offset;
            let first = self.item();
            if matches!(first, Item::Class(_))
                || self.scanner.rest().starts_with("-]")
                || !self.scanner.eat("-")
            {
                self.push(first);
                continue;
            }
            match (first, self.item()) {
                (Item::Char(low), Item::Char(high)) if low <= high => self.push_range(low, high),
                (Item::Char(_), Item::Char(_)) => {
                    let hint = "put the lower end first, or escape the `-`";
                    return Err(fault(start..self.scanner.offset, "this range is empty", hint));
                }
                (first, last) => {
                    [first, Item::Char('-'), last].into_iter().for_each(|i| self.push(i))
                }
            }
        }
        self.out.push(']');
        Ok(())
    }

    fn item(&mut self) -> Item {
        let is_escaped = self.scanner.eat("\\");
        match self.scanner.advance().unwrap_or('\\') {
            'd' if is_escaped => Item::Class("[:digit:]"),
            'D' if is_escaped => Item::Class("[:^digit:]"),
            's' if is_escaped => Item::Class("[:space:]"),
            'S' if is_escaped => Item::Class("[:^space:]"),
            'w' if is_escaped => Item::Class("[:word:]"),
            'W' if is_escaped => Item::Class("[:^word:]"),
            c => Item::Char(c),
        }
    }

    fn push(&mut self, item: Item) {
        match item {
            Item::Char(c) => self.push_range(c, c),
            Item::Class(class) => self.out.push_str(class),
        }
    }

    fn push_range(&mut self, low: char, high: char) {
        let mut write = |low: char, high: char| {
            self.out.extend(low.escape_unicode().chain(['-']).chain(high.escape_unicode()));
        };
        write(low, high);
        for (first, last) in [('a', 'z'), ('A', 'Z')] {
            let (low, high) = (low.max(first), high.min(last));
            if self.folds && low <= high {
                let other_case = |letter: char| char::from(letter as u8 ^ 0x20);
                write(other_case(low), other_case(high));
            }
        }
    }
}
