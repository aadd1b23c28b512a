//! Brings the nodes on several paths into the processor's cache together.
//!
//! In a large tree nearly every step of a lookup waits for memory, and one lookup cannot take its
//! next step before the last has come. Several lookups that advance in turns wait at the same time.
//! Nothing here has any other effect.

use std::hint::black_box;

use smallvec::SmallVec;

use super::btree::{Reach, Step};
use super::{Key, Value};

/// About as many loads as a core keeps open.
const TOGETHER: usize = 16;
/// A container with fewer members is likely to be in the cache already.
const COLD_FROM_MEMBERS: usize = 4096;

struct Probe<'a> {
    at: Reach<'a, Key>,
    key: &'a Key,
}

impl Value {
    /// Prepares for writes at `paths`.
    pub fn warm<'a>(&'a self, paths: impl Iterator<Item = &'a [Key]>) {
        let mut probes = paths.filter_map(|path| self.first_cold(path)).peekable();
        while probes.peek().is_some() {
            let mut probes: SmallVec<[Probe<'_>; TOGETHER]> =
                probes.by_ref().take(TOGETHER).collect();
            let mut found = SmallVec::<[&Value; TOGETHER]>::new();
            while !probes.is_empty() {
                probes.iter().for_each(|probe| probe.at.fetch());
                probes.retain(|probe| match probe.at.step(probe.key) {
                    Step::Down(next) => {
                        probe.at = next;
                        true
                    }
                    Step::Found(value) => {
                        found.extend(value);
                        false
                    }
                });
            }
            for record in found.iter().filter_map(|value| value.as_object()) {
                black_box(record.0.flat().iter().fold(0, |all, (key, _)| all ^ key.len()));
            }
        }
    }

    fn first_cold<'a>(&'a self, mut path: &'a [Key]) -> Option<Probe<'a>> {
        let mut node = self;
        loop {
            let (object, (key, rest)) = (node.as_object()?, path.split_first()?);
            if object.len() >= COLD_FROM_MEMBERS {
                return Some(Probe { at: object.0.tree()?.reach(), key });
            }
            (node, path) = (object.get(key)?, rest);
        }
    }
}
