//! The tree as Firebase rules see it.

use crate::rules::Reads;
pub use crate::tree::firebase::{content, is_reserved};
use crate::tree::{Dependency, Extent, Key, NULL, Value, firebase};

pub fn priority(node: &Value) -> &Value {
    if content(node).is_null() { &NULL } else { firebase::priority(node) }
}

/// Notes that a result depends on the node at `path`.
pub fn record(reads: &mut Reads, root: &Value, path: &[Key]) {
    let mut node = root;
    for depth in 0..=path.len() {
        let is_whole = depth == path.len() && node.is_container();
        let extent = if is_whole { Extent::Whole } else { Extent::Shape };
        reads.paths.push(Dependency { path: path[..depth].into(), extent });
        match path.get(depth) {
            Some(key) if node.is_container() => node = node.child(key),
            // Nothing can appear below this node without changing its shape.
            _ => break,
        }
    }
}
