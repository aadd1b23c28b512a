//! A write in Firebase's data model: it stores no empty container and leaves none behind.

use super::{Action, BadOperation, Fault, Operation, Proposal, Step};
use crate::rules::Dialect;
use crate::tree::firebase::{PRIORITY, Strictness, check_target, landing, normalize};
use crate::tree::{Key, Model, Path, Value};

impl Proposal {
    /// `dialect` is that of the rules that will judge it.
    pub fn in_firebase_model(
        root: &Value,
        operations: impl ExactSizeIterator<Item = Operation>,
        now_ms: u64,
        keys: Strictness,
        dialect: Dialect,
    ) -> Result<Self, Box<BadOperation>> {
        let is_batch = operations.len() != 1;
        let mut proposal = Self::starting_from(root, is_batch);
        for (index, mut operation) in operations.enumerate() {
            if !is_batch && matches!(operation.action, Action::Update(_)) {
                proposal = Self::starting_from(root, true);
            }
            let tree = if proposal.is_edit { &proposal.value } else { root };
            if let Err(cause) = prepare(&mut operation, tree, now_ms, keys) {
                return Err(Box::new(BadOperation { index, operation, cause }));
            }
            let mut judged_depth = match dialect {
                Dialect::Larch => operation.judged_depth(tree),
                Dialect::Firebase => operation.path.len(),
            };
            if is_for_priority(&operation.path) {
                judged_depth = judged_depth.min(operation.path.len() - 1);
            }
            let mut writes: smallvec::SmallVec<[_; 1]> = targets(&operation).collect();
            writes.sort_by_key(|(path, value)| turn(path, value));
            for (path, value) in writes {
                let depth = proposal.land(root, &path, value);
                if dialect == Dialect::Larch && !value.is_null() {
                    judged_depth = judged_depth.min(depth);
                }
            }
            proposal.steps.push(Step { operation, judged_depth });
        }
        Ok(proposal)
    }

    /// Returns how many keys of `path` lead to the node that was replaced.
    fn land(&mut self, root: &Value, path: &[Key], value: &Value) -> usize {
        let (depth, mut value) =
            landing(if self.is_edit { &self.value } else { root }, path, value);
        if depth == 0 && value.is_null() {
            value = Value::empty_object();
        }
        if self.is_edit {
            self.value.set(&path[..depth], value);
        } else {
            (self.anchor, self.value) = (path[..depth].into(), value);
        }
        depth
    }
}

/// Sorts the parts of one update, so that a node that is emptied and filled keeps its priority, and
/// one that is new can be given one.
pub fn turn(path: &[Key], value: &Value) -> impl Ord + use<> {
    (is_for_priority(path), value.is_null())
}

fn is_for_priority(path: &[Key]) -> bool {
    path.last().is_some_and(|key| key.as_str() == PRIORITY)
}

fn targets(operation: &Operation) -> impl Iterator<Item = (Path, &Value)> {
    operation.writes().map(|(key, value)| match key {
        Some(key) => (operation.path.child(key.clone()), value),
        None => (operation.path.clone(), value),
    })
}

fn prepare(
    operation: &mut Operation,
    tree: &Value,
    now_ms: u64,
    keys: Strictness,
) -> Result<(), Fault> {
    operation.resolve(tree, now_ms, Model::Firebase)?;
    let prepare = |path: &[Key], value: &mut Value| {
        // A priority is checked as it was written: an empty container there is a mistake.
        if !is_for_priority(path)
            && let Some(normal) = normalize(value, keys)?
        {
            *value = normal;
        }
        check_target(path, value, keys)
    };
    let Operation { path, action } = operation;
    match action {
        Action::Set(value) => prepare(path, value)?,
        Action::Remove => prepare(path, &mut Value::Null)?,
        Action::Update(members) => members
            .iter_mut()
            .try_for_each(|(key, value)| prepare(&path.child(key.clone()), value))?,
    }
    if matches!(action, Action::Set(Value::Null)) {
        *action = Action::Remove;
    }
    Ok(())
}
