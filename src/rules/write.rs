//! Whether a caller may make a write, and whether what it stores is valid.

use super::judge::{Judge, Stop, Walk};
use super::proposal::Step;
use super::{Action, Cursor, Denial, Dialect, Proposal, RuleKind};
use crate::tree::{Key, Path, Value, firebase};

impl<'a> Judge<'a, '_> {
    /// Calls `check` on each operation. On a denial, `culprit` is that operation's index.
    pub fn each_step(
        &mut self,
        culprit: &mut usize,
        check: impl Fn(&mut Self, &'a Step) -> Walk<()>,
    ) -> Walk<()> {
        self.each(self.proposal().steps().iter().enumerate(), |judge, (index, step)| {
            *culprit = index;
            check(judge, step)
        })
    }

    pub(super) fn proposal(&self) -> &'a Proposal {
        self.scene.proposal.expect("a write is judged in a scene that has it")
    }

    pub(super) fn after(&self, path: &[Key]) -> Value {
        self.proposal().after(self.scene.root, path)
    }

    pub fn permit(&mut self, step: &Step) -> Walk<()> {
        let target = &step.operation.path[..step.judged_depth];
        let mut cursor = Cursor::root(self.rules);
        for depth in 0..=target.len() {
            if self.grants_write(&cursor, &target[..depth])? {
                return Ok(());
            }
            if let Some(key) = target.get(depth) {
                cursor = cursor.child(key);
            }
        }
        if cursor.collections().is_empty() || target.len() < step.operation.path.len() {
            return Err(Stop::Denied(Denial::NoGrant));
        }
        self.permit_each_record(&cursor, step)
    }

    fn grants_write(&mut self, cursor: &Cursor<'a>, path: &[Key]) -> Walk<bool> {
        let path_rules = cursor.nodes().iter().flat_map(|node| &node.write).map(Some);
        if cursor.records().is_empty() {
            return self.level_grants(path_rules, path);
        }
        let existed = !self.scene.before(path).is_null();
        let will_exist = !self.after(path).is_null();
        let kind = RuleKind::of_write(existed, will_exist);
        let record_rules = cursor.records().iter().map(|rules| rules.rule(kind));
        let gates = cursor.records().iter().flat_map(|rules| &rules.write_gates).map(Some);
        self.level_grants(path_rules.chain(gates).chain(record_rules), path)
    }

    /// A write at a collection itself.
    fn permit_each_record(&mut self, collection: &Cursor<'a>, step: &Step) -> Walk<()> {
        const DENIED: Walk<()> = Err(Stop::Denied(Denial::NoGrant));
        let path = &step.operation.path;
        let stored = self.scene.before(path);
        let stored_keys = || stored.children().filter(|(_, v)| !v.is_null()).map(|(key, _)| key);
        let keys: Box<dyn Iterator<Item = Key>> = match &step.operation.action {
            _ if !stored.is_container() && !stored.is_null() => return DENIED,
            Action::Remove | Action::Set(Value::Null) => Box::new(stored_keys()),
            Action::Set(value @ Value::Object(_)) => {
                let removed = stored_keys().filter(|key| value.child(key).is_null());
                Box::new(value.children().map(|(key, _)| key).chain(removed))
            }
            Action::Set(_) => return DENIED,
            Action::Update(members) => Box::new(
                members
                    .iter()
                    .filter(|(key, value)| !value.is_null() || !stored.child(key).is_null())
                    .map(|(key, _)| key.clone()),
            ),
        };
        let mut keys = keys.peekable();
        if keys.peek().is_none() {
            return DENIED;
        }
        self.each(keys, |judge, key| {
            let granted = judge.grants_write(&collection.child(&key), &path.child(key))?;
            if granted { Ok(()) } else { DENIED }
        })
    }

    pub fn validate(&mut self, step: &Step) -> Walk<()> {
        let operation = &step.operation;
        // Firebase skips only the nodes that a delete leaves absent, not their ancestors.
        if matches!(operation.action, Action::Remove) && self.rules.dialect == Dialect::Larch {
            return Ok(());
        }
        let mut cursor = Cursor::root(self.rules);
        for (depth, key) in operation.path.iter().enumerate() {
            if !cursor.has_validate_below() {
                return Ok(());
            }
            self.validate_node(&cursor, &operation.path[..depth])?;
            cursor = cursor.child(key);
        }
        self.validate_node(&cursor, &operation.path)?;
        match &operation.action {
            Action::Set(value) => self.validate_inside(&cursor, &operation.path, value.children()),
            Action::Update(members) => {
                let members = members.iter().map(|(key, value)| (key.clone(), value));
                self.validate_inside(&cursor, &operation.path, members)
            }
            Action::Remove => Ok(()),
        }
    }

    fn validate_inside<'v>(
        &mut self,
        parent: &Cursor<'a>,
        path: &Path,
        children: impl Iterator<Item = (Key, &'v Value)>,
    ) -> Walk<()> {
        if parent.nodes().iter().all(|node| node.exact.is_empty() && node.wildcard.is_none()) {
            return Ok(());
        }
        let is_batch = self.proposal().steps().len() > 1;
        self.each(children, |judge, (key, written)| {
            let cursor = parent.child(&key);
            if !cursor.has_validate_below() {
                return Ok(());
            }
            let path = path.child(key);
            let is_overwritten = is_batch && !written.is_null() && judge.after(&path).is_null();
            if is_overwritten {
                return Ok(());
            }
            judge.validate_node(&cursor, &path)?;
            judge.validate_inside(&cursor, &path, written.children())
        })
    }

    fn validate_node(&mut self, cursor: &Cursor<'a>, path: &[Key]) -> Walk<()> {
        for rule in cursor.validate_rules() {
            let is_skipped = self.rules.dialect == Dialect::Firebase
                && firebase::content(&self.after(path)).is_null();
            if !is_skipped && !self.passes(rule, path)? {
                return Err(Stop::Denied(Denial::Invalid(path.into())));
            }
        }
        Ok(())
    }
}
