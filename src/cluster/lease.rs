//! Decides which node leads, through the key `leader`.
//!
//! Its holder writes it once a beat. Another node may take it when it has seen no new revision for
//! the length of the lease, by its own clock, so the nodes' clocks need not agree. Every write
//! names the revision that it replaces. A holder that cannot reach the key goes on leading, which
//! is safe because the stream fences it.

use std::sync::Arc;
use std::time::Instant;

use async_nats::jetstream::kv::UpdateErrorKind;
use bytes::Bytes;
use tokio::sync::oneshot;
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::Shared;
use crate::limits;

const KEY: &str = "leader";

struct Lease {
    revision: u64,
    /// Empty if nobody holds it.
    holder: Bytes,
    seen: Instant,
}

pub async fn run(shared: Arc<Shared>, stopped: oneshot::Receiver<()>) {
    let own = Bytes::from(format!("{:x}", shared.node.0));
    let mut lease = Lease { revision: 0, holder: Bytes::new(), seen: Instant::now() };
    let compete = async {
        let mut beats = interval(limits::CLUSTER_BEAT);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            beats.tick().await;
            if lease.read(&shared).await
                && (lease.holder == own
                    || lease.holder.is_empty()
                    || lease.seen.elapsed() > limits::CLUSTER_LEASE)
            {
                lease.write(&shared, own.clone()).await;
            }
            let holds = lease.holder == own;
            shared.holds_lease.send_if_modified(|held| std::mem::replace(held, holds) != holds);
        }
    };
    tokio::select! {
        () = compete => {}
        _ = stopped => {}
    }
    let release = async {
        if lease.read(&shared).await && lease.holder == own {
            lease.write(&shared, Bytes::new()).await;
        }
    };
    if *shared.holds_lease.borrow() {
        let _ = timeout(limits::NATS_REQUEST_TIME, release).await;
    }
}

impl Lease {
    /// Any replica may answer, so an older revision is ignored. Returns whether one answered.
    async fn read(&mut self, shared: &Shared) -> bool {
        let Ok(entry) = shared.nats.keys.entry(KEY).await else { return false };
        if let Some(entry) = entry.filter(|entry| entry.revision > self.revision) {
            *self = Self { revision: entry.revision, holder: entry.value, seen: Instant::now() };
        }
        true
    }

    async fn write(&mut self, shared: &Shared, holder: Bytes) {
        match shared.nats.keys.update(KEY, holder.clone(), self.revision).await {
            Ok(revision) => *self = Self { revision, holder, seen: Instant::now() },
            // The next read is then believed, even if JetStream has lost revisions.
            Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => self.revision = 0,
            Err(_) => {}
        }
    }
}
