//! Counters that only `/metrics` reads. None is touched by an ordinary request.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics {
    overruns: Counter::default(),
    sync_seconds: Histogram::new(exponential_buckets(0.000_25, 4.0, 8)),
    data_bytes: Gauge::default(),
    limits_met: Default::default(),
});

pub struct Metrics {
    pub overruns: Counter,
    pub sync_seconds: Histogram,
    /// Zero unless the data has a limit.
    pub data_bytes: Gauge,
    limits_met: [Counter; Limit::ALL.len()],
}

/// A limit that protects the server from its clients.
#[derive(Clone, Copy)]
pub enum Limit {
    Connections,
    ConnectionsPerAddress,
    RequestRate,
    Overruns,
    RequestMemory,
    ReplyMemory,
    TransferTime,
    EventBacklog,
    Data,
}

impl Limit {
    pub const ALL: [(Self, &str); 9] = [
        (Self::Connections, "connections"),
        (Self::ConnectionsPerAddress, "connections_per_address"),
        (Self::RequestRate, "request_rate"),
        (Self::Overruns, "overruns"),
        (Self::RequestMemory, "request_memory"),
        (Self::ReplyMemory, "reply_memory"),
        (Self::TransferTime, "transfer_time"),
        (Self::EventBacklog, "event_backlog"),
        (Self::Data, "data"),
    ];

    /// Counts one refusal.
    pub fn note(self) {
        METRICS.limits_met[self as usize].inc();
    }

    pub fn refusals(self) -> &'static Counter {
        &METRICS.limits_met[self as usize]
    }
}
