//! One-off reads.

use super::scan::Scan;
use super::{Answer, Failure, Read, Snapshot};
use crate::rules::{Caller, Notes};

pub fn read(
    snapshot: &Snapshot,
    caller: &Caller,
    now_ms: u64,
    read: &Read,
    notes: &mut Notes,
) -> Result<Answer, Failure> {
    let judge = &mut snapshot.judge(caller, now_ms, None, notes);
    judge.scene.query = &read.facts;
    judge.scene.focus_on(&read.path);
    let answer = match &read.query {
        None => judge.settle(|judge| judge.get(&read.path)).map(Answer::from),
        Some(query) => judge.settle(|judge| judge.stand_at(&read.path)).and_then(|standing| {
            let scan = Scan { snapshot, path: &read.path, query, standing };
            scan.check_access()?;
            let selection = scan.select(judge, None, query.limit.unwrap_or(usize::MAX));
            scan.answer(selection.items.iter(), selection.more_follow)
        }),
    };
    if notes.overruns > 0 {
        Failure::if_cut_off(caller, now_ms)?;
    }
    notes.complete(answer).map_err(|denial| Failure::denied(&denial, &notes.trace))
}
