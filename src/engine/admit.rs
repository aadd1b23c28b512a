//! Decides whether a write may happen: permission, then `expect`, then validate.

use super::{Code, Failure, Snapshot, Write, WriteKind};
use crate::rules::{Caller, Denial, Judge, Notes, Proposal, touched_records};
use crate::tree::{Key, Path, ServerValueError, Value};

/// One caller's request to write, at one moment.
#[derive(Clone, Copy)]
pub struct Admission<'a> {
    pub snapshot: &'a Snapshot,
    pub system: &'a Value,
    pub caller: &'a Caller,
    pub now_ms: u64,
}

struct Expectation {
    operation: usize,
    path: Path,
    value: Value,
}

/// The index of the operation at fault, and why.
type Refusal = (usize, Failure);

impl<'a> Admission<'a> {
    /// `push_key` is where a push goes.
    pub fn admit(
        self,
        write: Write,
        push_key: Option<&Key>,
        notes: &mut Notes,
    ) -> Result<Proposal, Failure> {
        let mut expectations = Vec::new();
        let operations = write.edits.into_iter().enumerate().map(|(index, edit)| {
            let mut operation = edit.operation;
            if let Some(value) = edit.expect {
                expectations.push(Expectation {
                    operation: index,
                    path: operation.path.clone(),
                    value,
                });
            }
            push_key.into_iter().for_each(|key| operation.path.push(key.clone()));
            operation
        });
        let mut proposal = match Proposal::new(&self.snapshot.data, operations, self.now_ms) {
            Ok(proposal) => proposal,
            Err(bad) => {
                let failure = self.explain_server_value(bad.cause, &bad.operation.path, notes);
                return Err(write.kind.blame(failure, bad.index, &bad.operation));
            }
        };
        match self.check(&mut proposal, &expectations, notes) {
            Ok(()) => Ok(proposal),
            Err((index, failure)) if write.kind == WriteKind::Batch => {
                Err(write.kind.blame(failure, index, &proposal.steps()[index].operation))
            }
            Err((_, failure)) => Err(failure),
        }
    }

    fn judge<'p, 'n>(self, proposal: Option<&'p Proposal>, notes: &'n mut Notes) -> Judge<'p, 'n>
    where
        'a: 'p,
    {
        self.snapshot.judge(self.caller, self.now_ms, proposal, notes)
    }

    fn check(
        self,
        proposal: &mut Proposal,
        expectations: &[Expectation],
        notes: &mut Notes,
    ) -> Result<(), Refusal> {
        if self.caller.is_service {
            return check_expectations(&mut self.judge(Some(proposal), notes), expectations);
        }
        let records = touched_records(&self.snapshot.rules, proposal);
        if !records.is_empty() {
            let kept =
                self.judge(Some(proposal), notes).settle(|judge| judge.fields_to_keep(&records));
            for field in kept.map_err(|denial| (0, Failure::denied(&denial, &notes.trace)))? {
                proposal.amend(&self.snapshot.data, &field.path, field.data);
            }
        }
        let judge = &mut self.judge(Some(proposal), notes);
        let mut culprit = 0;
        let permitted = judge.settle(|judge| {
            judge.each_step(&mut culprit, Judge::permit)?;
            judge.permit_fields(&records, self.system, &mut culprit)
        });
        permitted.map_err(|denial| (culprit, Failure::denied(&denial, &judge.notes.trace)))?;
        check_expectations(judge, expectations)?;
        let valid = judge.settle(|judge| judge.each_step(&mut culprit, Judge::validate));
        valid.map_err(|denial| (culprit, Failure::denied(&denial, &judge.notes.trace)))
    }

    /// An overflow tells of the stored number, so only someone who sees it all may hear of it.
    fn explain_server_value(
        self,
        cause: ServerValueError,
        path: &Path,
        notes: &mut Notes,
    ) -> Failure {
        let mut sees_all = || {
            let seen = self.judge(None, notes).settle(|judge| judge.get(path));
            seen.is_ok_and(|seen| seen == *self.snapshot.data.at(path) && !seen.is_null())
        };
        if cause == ServerValueError::Overflow && !sees_all() {
            return Failure::denied(&Denial::NoGrant, &notes.trace);
        }
        Failure::bad_request(cause)
    }
}

/// Read access is a permission, so it is checked for every `expect` before any is compared.
fn check_expectations(
    judge: &mut Judge<'_, '_>,
    expectations: &[Expectation],
) -> Result<(), Refusal> {
    if expectations.is_empty() {
        return Ok(());
    }
    let seen = judge.settle_each(expectations, |judge, expectation| judge.get(&expectation.path));
    let mut conflict = Ok(());
    for (Expectation { operation, value, .. }, seen) in expectations.iter().zip(seen) {
        match seen {
            Err(denial) => {
                let failure = Failure::denied(&denial, &judge.notes.trace);
                return Err((*operation, failure.about("expect needs read access")));
            }
            Ok(seen) if conflict.is_ok() && !seen.same_json(value) => {
                conflict =
                    Err((*operation, Failure::new(Code::Conflict, "the value is not as expected")));
            }
            Ok(_) => {}
        }
    }
    conflict
}
