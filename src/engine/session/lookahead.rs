//! Lets a run of pipelined gets share their round trips to the script worker.

use std::collections::VecDeque;

use crate::engine::{Answer, Failure, Read, Snapshot, read};
use crate::rules::{Caller, Detail, Notes, settle_together};

/// The window widens by this factor each time, so slow rules cannot hold many replies back.
const GROWTH: usize = 4;
const FIRST_WINDOW: usize = 16;
const WINDOW: usize = 64;

/// Good for one snapshot and one caller.
#[derive(Default)]
pub struct Lookahead {
    /// Script answers for the gets that come next, and the time that they were judged at.
    prepared: VecDeque<Notes>,
    now_ms: u64,
    window: usize,
}

impl Lookahead {
    /// Whether dropping it now would waste a script's answer.
    pub fn has_answers(&self) -> bool {
        self.prepared.front().is_some_and(Notes::has_used_scripts)
    }

    /// Answers `target`. `following` yields the gets that will be answered straight after it.
    pub fn read<'r>(
        &mut self,
        (snapshot, caller, now_ms): (&Snapshot, &Caller, u64),
        detail: Detail,
        target: &'r Read,
        following: impl Iterator<Item = &'r Read>,
    ) -> Result<Answer, Failure> {
        if self.prepared.is_empty() {
            let mut notes = Notes::new(detail);
            if target.query.is_some() {
                return read::read(snapshot, caller, now_ms, target, &mut notes);
            }
            let mut judge = snapshot.judge(caller, now_ms, None, &mut notes);
            judge.scene.query = &target.facts;
            judge.scene.focus_on(&target.path);
            if let Some(result) = judge.attempt(|judge| judge.get(&target.path)) {
                return result
                    .map(Answer::from)
                    .map_err(|denial| Failure::denied(&denial, &notes.trace));
            }
            self.window = (self.window * GROWTH).clamp(FIRST_WINDOW, WINDOW);
            let targets: Vec<_> =
                std::iter::once(target).chain(following.take(self.window)).collect();
            self.now_ms = now_ms;
            self.prepared.resize_with(targets.len(), || Notes::new(detail));
            let judges = self.prepared.iter_mut().zip(&targets).map(|(notes, target)| {
                let mut judge = snapshot.judge(caller, now_ms, None, notes);
                judge.scene.query = &target.facts;
                judge
            });
            let walk_to = |index: usize| &targets[index].path;
            settle_together(&mut Vec::from_iter(judges), |index, judge| {
                judge.stand_at(walk_to(index)).map(drop)
            });
        }
        let mut notes = self.prepared.pop_front().expect("the target's notes were prepared");
        read::read(snapshot, caller, self.now_ms, target, &mut notes)
    }
}
