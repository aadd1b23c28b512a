//! Changes in the form that a Firebase client can apply.

use super::{is_key, is_reserved, priority, shown, wrapped_scalar};
use crate::tree::{Change, Key, Path, Value};

/// `changes` led to the value `now`. The result has the same meaning for a Firebase client. Its
/// paths do not overlap, and hold only keys that Firebase allows.
pub fn restate(mut changes: Vec<Change>, now: &Value) -> Vec<Change> {
    changes.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    let mut restated = Vec::with_capacity(changes.len());
    if !changes.is_empty() {
        restate_below(now, &changes, 0, &mut restated);
    }
    restated
}

/// `changes` are sorted, and all lie at or below `node`, which is `depth` keys down.
fn restate_below(node: &Value, changes: &[Change], depth: usize, restated: &mut Vec<Change>) {
    let first = &changes[0].path;
    let goes_whole = first.len() == depth
        || changes.iter().any(|change| is_reserved(&change.path[depth]))
        || !wrapped_scalar(node).is_null()
        // A client forgets the priority of a node that is empty, even for a moment.
        || !priority(node).is_null() && !has_untouched_leaf(node, changes, depth);
    if goes_whole {
        return restated.push(Change { path: Path::from(&first[..depth]), data: node.clone() });
    }
    for group in changes.chunk_by(|a, b| a.path[depth] == b.path[depth]) {
        let key = &group[0].path[depth];
        match group {
            _ if !is_key(key) => {}
            [only] if only.path.len() == depth + 1 => restated.push(only.clone()),
            _ => restate_below(node.child(key), group, depth + 1, restated),
        }
    }
}

fn has_untouched_leaf(node: &Value, changes: &[Change], depth: usize) -> bool {
    let under = |key: &Key| {
        let start = changes.partition_point(|change| change.path[depth] < *key);
        &changes[start..changes.partition_point(|change| change.path[depth] <= *key)]
    };
    match changes.first() {
        None => !shown(node).is_null(),
        Some(first) if first.path.len() == depth => false,
        Some(_) => node
            .children()
            .any(|(key, child)| is_key(&key) && has_untouched_leaf(child, under(&key), depth + 1)),
    }
}
