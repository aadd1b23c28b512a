//! The tasks that this node has for the leader, from their making until the log answers them.
//!
//! They are numbered, sent and answered in one order. One batch is on its way at a time, so of
//! every task it is known whether it may have reached the leader.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::watch;

use super::Term;
use super::lines::Waiter;
use super::task::Task;
use crate::engine::{Code, Failure};
use crate::limits;
use crate::storage::write_value;
use crate::tree::Value;

/// Values of the form `[number, task, sender]`, with no sender where it stays the same.
#[derive(Clone, Default)]
pub struct Batch {
    pub term: Term,
    pub bytes: Bytes,
}

pub enum Purpose {
    Answer(Waiter),
    /// Sent at that time.
    Beat(Instant),
    /// It must run however long that takes, and may run twice.
    Chore,
}

struct Pending {
    number: u64,
    sender: Value,
    task: Value,
    purpose: Purpose,
}

impl Pending {
    fn is_beat(&self) -> bool {
        matches!(self.purpose, Purpose::Beat(_))
    }
}

pub struct Uplink {
    term: Term,
    sent: VecDeque<Pending>,
    unsent: VecDeque<Pending>,
    count: u64,
    is_delivering: bool,
    batches: watch::Sender<Batch>,
}

impl Uplink {
    pub fn new(term: Term, batches: watch::Sender<Batch>) -> Self {
        let (sent, unsent) = Default::default();
        Self { term, sent, unsent, count: 0, is_delivering: false, batches }
    }

    pub fn term(&self) -> Term {
        self.term
    }

    pub fn push(&mut self, sender: Value, task: Task, purpose: Purpose) {
        self.count += 1;
        self.unsent.push_back(Pending { number: self.count, sender, task: task.encode(), purpose });
    }

    pub fn beat(&mut self) {
        if !self.unsent.iter().any(Pending::is_beat) {
            self.push(Value::Null, Task::Nothing, Purpose::Beat(Instant::now()));
        }
    }

    pub fn has_work(&self) -> bool {
        let mut all = self.sent.iter().chain(&self.unsent);
        all.any(|pending| !pending.is_beat())
    }

    pub fn flush(&mut self) {
        if self.is_delivering || self.unsent.is_empty() {
            return;
        }
        let (mut bytes, mut last_sender) = (Vec::new(), Value::Null);
        while bytes.len() < limits::NATS_CHUNK_BYTES
            && let Some(mut pending) = self.unsent.pop_front()
        {
            if let Purpose::Beat(sent) = &mut pending.purpose {
                *sent = Instant::now();
            }
            let mut sender = Value::Null;
            if !pending.sender.is_null() && !pending.sender.is_same_node(&last_sender) {
                (sender, last_sender) = (pending.sender.clone(), pending.sender.clone());
            }
            let value = Value::array([pending.number.into(), pending.task.clone(), sender]);
            write_value(&mut bytes, &value, 0).expect("a request is within the depth limit");
            self.sent.push_back(pending);
        }
        self.is_delivering = true;
        self.batches.send_replace(Batch { term: self.term, bytes: bytes.into() });
    }

    pub fn note_delivery(&mut self, term: Term) {
        self.is_delivering &= term != self.term;
    }

    /// What the last term did not answer, it did not apply.
    pub fn start_term(&mut self, term: Term) {
        (self.term, self.is_delivering) = (term, false);
        self.sent.append(&mut self.unsent);
        self.sent.retain(|pending| !pending.is_beat());
        std::mem::swap(&mut self.sent, &mut self.unsent);
        self.beat();
    }

    /// Earlier tasks go too. Their answers were skipped with a snapshot, and nobody waits for them.
    pub fn take(&mut self, number: u64) -> Option<Purpose> {
        while self.sent.front().is_some_and(|pending| pending.number < number) {
            self.sent.pop_front();
        }
        self.sent.front().filter(|pending| pending.number == number)?;
        self.sent.pop_front().map(|pending| pending.purpose)
    }

    /// Everyone who waits, in order, with what can be said of their task. It is never sent again.
    pub fn abandon(&mut self) -> Vec<(Waiter, Failure)> {
        let cause = "this node lost touch with its cluster after passing it on";
        let unknown = Failure::new(Code::OutcomeUnknown, cause);
        let mut failed = Vec::new();
        for (queue, failure) in
            [(&mut self.sent, unknown), (&mut self.unsent, Failure::out_of_touch())]
        {
            for pending in std::mem::take(queue) {
                match pending.purpose {
                    Purpose::Answer(waiter) => failed.push((waiter, failure.clone())),
                    _ => queue.push_back(pending),
                }
            }
        }
        failed
    }
}
