//! The tree as Firebase sees it.
//!
//! A priority is the member `.priority`, and a scalar that has one sits under `.value`. Neither is
//! a child. An array is an object keyed by index, and a container with nothing in it is absent.

use crate::rules::Reads;
use crate::tree::{Dependency, Extent, Key, NULL, Value};

const PRIORITY: &str = ".priority";
const VALUE: &str = ".value";

pub fn is_reserved(key: &Key) -> bool {
    matches!(key.as_str(), PRIORITY | VALUE)
}

/// Null if the node is absent, its scalar if it is a leaf, or else a container.
pub fn content(node: &Value) -> &Value {
    if !node.is_container() {
        return node;
    }
    // Children outrank `.value`, so that they cannot pass for a scalar.
    let mut leaf = &NULL;
    for (key, child) in node.children() {
        match key.as_str() {
            PRIORITY => {}
            VALUE => leaf = child,
            _ if content(child).is_null() => {}
            _ => return node,
        }
    }
    content(leaf)
}

pub fn priority(node: &Value) -> &Value {
    let priority = node.member(PRIORITY);
    let is_valid = priority.as_str().is_some() || priority.as_number().is_some();
    if is_valid && !content(node).is_null() { priority } else { &NULL }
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
