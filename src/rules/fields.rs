//! Field rules on writes. They hold under any grant, wherever the write is aimed.

use std::collections::{BTreeMap, BTreeSet};

use super::judge::{Judge, Stop, Walk};
use super::{Cursor, Denial, Proposal, RuleSet, names};
use crate::tree::{Change, Key, Path, Value};

/// A record with field rules that a write may leave in place. Deleted ones need no check.
pub struct TouchedRecord<'r> {
    cursor: Cursor<'r>,
    /// The fields that the request spells out, changed or not.
    named: BTreeSet<Key>,
    /// The first operation that reaches it.
    operation: usize,
}

pub type TouchedRecords<'r> = BTreeMap<Path, TouchedRecord<'r>>;

pub fn touched_records<'r>(rules: &'r RuleSet, proposal: &Proposal) -> TouchedRecords<'r> {
    let mut records = TouchedRecords::new();
    if !rules.root.below.guards_fields() {
        return records;
    }
    let root = Cursor::root(rules);
    for (operation, step) in proposal.steps().iter().enumerate() {
        for (key, value) in step.operation.writes() {
            let mut path = step.operation.path.clone();
            key.into_iter().for_each(|key| path.push(key.clone()));
            let mut note = |cursor: &Cursor<'r>, path: &[Key], name: Option<Key>| {
                if cursor.guards_fields() {
                    let record = records.entry(path.into()).or_insert_with(|| TouchedRecord {
                        cursor: cursor.clone(),
                        named: BTreeSet::new(),
                        operation,
                    });
                    record.named.extend(name);
                }
            };
            let mut cursor = root.clone();
            for (depth, key) in path.iter().enumerate() {
                note(&cursor, &path[..depth], Some(key.clone()));
                cursor = cursor.child(key);
            }
            note_inside(&cursor, &path, value, &mut note);
        }
    }
    records
}

fn note_inside<'r>(
    cursor: &Cursor<'r>,
    path: &Path,
    written: &Value,
    note: &mut impl FnMut(&Cursor<'r>, &[Key], Option<Key>),
) {
    if !cursor.guards_fields() && !cursor.guards_fields_below() {
        return;
    }
    note(cursor, path, None);
    for (key, child) in written.children() {
        note(cursor, path, Some(key.clone()));
        note_inside(&cursor.child(&key), &path.child(key), child, note);
    }
}

impl<'a> Judge<'a, '_> {
    /// The unreadable fields that the write would drop unknowingly, to be put back.
    pub fn fields_to_keep(&mut self, records: &TouchedRecords<'_>) -> Walk<Vec<Change>> {
        let mut kept = Vec::new();
        self.each(records, |judge, (path, record)| {
            let (before, after) = (judge.scene.before(path), judge.after(path));
            for (name, rule) in record.cursor.field_reads() {
                let is_dropped = !after.is_null()
                    && after.child(name).is_null()
                    && !before.child(name).is_null()
                    && !record.named.contains(name);
                if is_dropped && !judge.passes(rule, path)? {
                    if after.as_object().is_none() {
                        return Err(Stop::Denied(Denial::NoGrant));
                    }
                    let data = before.child(name).clone();
                    kept.push(Change { path: path.child(name.clone()), data });
                }
            }
            Ok(())
        })?;
        Ok(kept)
    }

    /// `system` says which names each collection has ever stored.
    pub fn permit_fields(
        &mut self,
        records: &TouchedRecords<'a>,
        system: &Value,
        culprit: &mut usize,
    ) -> Walk<()> {
        self.each(records, |judge, (path, record)| {
            *culprit = record.operation;
            let after = judge.after(path);
            if after.is_null() {
                return Ok(());
            }
            for collection in record.cursor.records() {
                for field in &collection.fields {
                    if let Some(rule) = &field.write
                        && judge.writes_field(path, record, &field.name, &after)?
                        && !judge.passes(rule, path)?
                    {
                        return Err(Stop::Denied(Denial::Field(path.child(field.name.clone()))));
                    }
                }
                if let Some(guard) = &collection.name_guard
                    && let Some(new) = names::first_unknown(system, path, &record.named, &after)
                    && !judge.passes(guard, path)?
                {
                    return Err(Stop::Denied(Denial::NewName(new)));
                }
            }
            Ok(())
        })
    }

    /// Naming an unreadable field counts even if its value stays, or guesses could test it.
    fn writes_field(
        &mut self,
        path: &Path,
        record: &TouchedRecord<'a>,
        name: &Key,
        after: &Value,
    ) -> Walk<bool> {
        if !self.scene.before(path).child(name).same_json(after.child(name)) {
            return Ok(true);
        }
        if record.named.contains(name) {
            for (_, rule) in record.cursor.field_reads().filter(|(field, _)| *field == name) {
                if !self.passes(rule, path)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
