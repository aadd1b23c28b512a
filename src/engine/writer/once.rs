//! Receipts for recent writes, so that a write sent again applies once.
//!
//! They live in the system tree and are logged in the same commit as their write:
//! `receipts/clients/<client>/<seq>` is `[rev, pushed key]`. A client's newest receipt always stays.
//! When there are too many, the client that wrote longest ago is dropped whole, and
//! `receipts/forgotten` rises to its last rev.

use std::collections::BTreeSet;

use crate::engine::Once;
use crate::engine::mailbox::Receipt;
use crate::limits;
use crate::tree::{Effect, Key, Path, Value};

pub enum Recalled {
    New,
    Applied(Receipt),
    /// It was not applied, but a later write of its client was.
    Overtaken,
    Forgotten,
}

pub struct Receipts {
    by_last_rev: BTreeSet<(u64, Key)>,
    count: usize,
    capacity: usize,
}

fn clients_path() -> Path {
    Path::parse("receipts/clients")
}

fn forgotten_path() -> Path {
    Path::parse("receipts/forgotten")
}

fn decode(stored: &Value) -> Option<Receipt> {
    Some(Receipt { rev: stored.member("0").as_u64()?, data: stored.member("1").clone() })
}

fn newest(client: &Value) -> Option<(&Key, Receipt)> {
    let (seq, stored) = client.as_object()?.iter().next_back()?;
    Some((seq, decode(stored)?))
}

impl Receipts {
    pub fn new(system: &Value) -> Self {
        let clients = || system.at(&clients_path()).children();
        Self {
            by_last_rev: clients()
                .filter_map(|(name, kept)| Some((newest(kept)?.1.rev, name)))
                .collect(),
            count: clients().map(|(_, kept)| kept.child_count()).sum(),
            capacity: limits::REMEMBERED_WRITES,
        }
    }

    pub fn recall(&self, system: &Value, once: &Once) -> Recalled {
        let kept = system.at(&clients_path()).child(&once.client);
        let seq = Key::from(once.seq as usize);
        if let Some(receipt) = decode(kept.child(&seq)) {
            return Recalled::Applied(receipt);
        }
        match newest(kept) {
            Some((newest, _)) if seq > *newest => Recalled::New,
            Some(_) if kept.child_count() < limits::REMEMBERED_WRITES_PER_CLIENT => {
                Recalled::Overtaken
            }
            Some(_) => Recalled::Forgotten,
            None => match (once.since, system.at(&forgotten_path()).as_u64()) {
                (Some(since), Some(forgotten)) if since < forgotten => Recalled::Forgotten,
                _ => Recalled::New,
            },
        }
    }

    pub fn keep(&mut self, system: &mut Value, once: &Once, receipt: &Receipt) -> Vec<Effect> {
        let home = clients_path().child(once.client.clone());
        let kept = system.at(&home);
        if let Some((_, previous)) = newest(kept) {
            self.by_last_rev.remove(&(previous.rev, once.client.clone()));
        }
        self.by_last_rev.insert((receipt.rev, once.client.clone()));
        let answered = Key::from(once.answered as usize);
        let surplus = (kept.child_count() + 1).saturating_sub(limits::REMEMBERED_WRITES_PER_CLIENT);
        let oldest = kept.children().map(|(seq, _)| seq).enumerate();
        let done: Vec<_> = oldest.take_while(|(n, seq)| *n < surplus || *seq <= answered).collect();
        self.count = self.count + 1 - done.len();

        let stored = Value::array([receipt.rev.into(), receipt.data.clone()]);
        let mut effects =
            Vec::from_iter(system.set(&home.child((once.seq as usize).into()), stored));
        effects.extend(
            done.into_iter().filter_map(|(_, seq)| system.set(&home.child(seq), Value::Null)),
        );
        while self.count > self.capacity
            && let Some((rev, client)) = self.by_last_rev.pop_first()
        {
            let home = clients_path().child(client);
            self.count -= system.at(&home).child_count();
            effects.extend(system.set(&home, Value::Null));
            effects.extend(system.set(&forgotten_path(), rev.into()));
        }
        effects
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn once(client: &str, seq: u32, answered: u32, since: Option<u64>) -> Once {
        Once { client: client.into(), seq, answered, since }
    }

    #[test]
    fn state_is_bounded_and_a_forgotten_write_is_never_taken_for_new() {
        let mut system = Value::empty_object();
        let mut receipts = Receipts { capacity: 3, ..Receipts::new(&system) };
        for (rev, client) in (1..).zip(["a", "b", "c", "d", "e"]) {
            receipts.keep(
                &mut system,
                &once(client, 1, 0, None),
                &Receipt { rev, data: Value::Null },
            );
        }
        assert_eq!(system.at(&clients_path()).child_count(), 3);
        let recall = |client, since| receipts.recall(&system, &once(client, 1, 0, Some(since)));
        assert!(matches!(recall("b", 1), Recalled::Forgotten));
        assert!(matches!(recall("c", 2), Recalled::Applied(Receipt { rev: 3, .. })));
        assert!(matches!(recall("unseen", 2), Recalled::New));
    }

    #[test]
    fn answered_writes_are_dropped() {
        let mut system = Value::empty_object();
        let mut receipts = Receipts::new(&system);
        for seq in 1..100_u32 {
            let once = once("a", seq, seq.saturating_sub(2), None);
            receipts.keep(&mut system, &once, &Receipt { rev: seq.into(), data: Value::Null });
        }
        assert_eq!((receipts.count, Receipts::new(&system).count), (2, 2));
        assert!(matches!(receipts.recall(&system, &once("a", 5, 0, None)), Recalled::Overtaken));
    }
}
