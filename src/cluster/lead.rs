//! What a node does while it holds the lease: it starts a term, feeds the sequencer, and appends
//! what that decides. Any failure ends the term, and the next one starts from what the stream holds.

use std::convert::Infallible;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::forward::{self, Inbox};
use super::stream::Appender;
use super::{Error, RETRY_PAUSE, Shared};
use crate::engine::replica::{Event, Order};
use crate::limits;
use crate::metrics::METRICS;

pub async fn run(shared: Arc<Shared>) {
    let (mut holds_lease, mut last_error) = (shared.holds_lease.subscribe(), String::new());
    while holds_lease.wait_for(|holds| *holds).await.is_ok() {
        let mut has_led = false;
        let error = tokio::select! {
            Err(error) = lead(&shared, &mut has_led) => error.to_string(),
            _ = holds_lease.wait_for(|holds| !holds) => "it no longer holds the lease".into(),
        };
        if has_led || error != last_error {
            tracing::warn!("this node is not leading: {error}");
        }
        last_error = error;
        sleep(RETRY_PAUSE).await;
    }
}

async fn lead(shared: &Shared, has_led: &mut bool) -> Result<Infallible, Error> {
    let (nats, before) = (&shared.nats, *shared.position.borrow());
    let appender = Appender::start_term(nats).await?;
    let term = appender.term;
    if term <= before {
        shared.has_diverged.notify_one();
        return Err(format!("JetStream has lost the stream's messages {term} to {before}").into());
    }
    let forwarded = nats.client.subscribe(forward::subject(nats, term)).await?;
    shared.position.subscribe().wait_for(|position| *position >= term).await?;
    let ((orders, to_sequence), (decided, entries)) = (mpsc::channel(), unbounded_channel());
    shared.engine.replicate(Event::Lead(term, to_sequence, decided));
    tracing::info!("leading the cluster, in term {term}");
    *has_led = true;
    tokio::select! {
        ended = receive(shared, forwarded, orders) => ended,
        ended = append(shared, appender, entries) => ended,
    }
}

async fn receive(
    shared: &Shared,
    mut forwarded: async_nats::Subscriber,
    orders: mpsc::Sender<Order>,
) -> Result<Infallible, Error> {
    let (mut inbox, mut beats) = (Inbox::default(), interval(limits::CLUSTER_BEAT));
    beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let (order, reply) = tokio::select! {
            _ = beats.tick() => (inbox.count_beat(shared.node), None),
            message = forwarded.next() => {
                let message = message.ok_or("the connection to NATS is closed")?;
                (inbox.receive(&message.payload), message.reply)
            }
        };
        order.map_or(Ok(()), |order| orders.send(order)).map_err(|_| OVERTAKEN)?;
        if let Some(reply) = reply {
            shared.nats.client.publish(reply, Bytes::new()).await?;
        }
    }
}

const OVERTAKEN: &str = "a later term has started";

/// What is decided during one append goes into the next, together.
async fn append(
    shared: &Shared,
    mut appender: Appender,
    mut entries: UnboundedReceiver<Vec<u8>>,
) -> Result<Infallible, Error> {
    loop {
        let mut entry = entries.recv().await.ok_or(OVERTAKEN)?;
        while entry.len() < limits::NATS_CHUNK_BYTES
            && let Ok(mut next) = entries.try_recv()
        {
            entry.append(&mut next);
        }
        let started = Instant::now();
        appender.append(&shared.nats, &entry).await?;
        METRICS.sync_seconds.observe(started.elapsed().as_secs_f64());
    }
}
