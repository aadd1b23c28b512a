//! The workloads.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use rand::prelude::*;

use crate::Result;
use crate::connection::{Connection, check};
use crate::dialect::{Dialect, USERS, key, record};
use crate::report::Measurement;
use crate::servers::Server;

pub const IN_FLIGHT: usize = 16;
const RUN_TIME: Duration = Duration::from_secs(1);
/// The sides of a comparison take this many turns, so that a drift in speed meets them alike.
const ROUNDS: usize = 10;

#[derive(Clone, Copy)]
pub enum Work {
    Write { records: u64, connections: u64 },
    Read { records: u64, connections: u64 },
    Events { subscribers: u64 },
}

impl Work {
    pub fn writes(records: u64) -> Self {
        Self::Write { records, connections: USERS }
    }

    pub fn reads(records: u64) -> Self {
        Self::Read { records, connections: USERS }
    }
}

pub fn next_version() -> u64 {
    static VERSION: AtomicU64 = AtomicU64::new(0);
    VERSION.fetch_add(1, Ordering::Relaxed)
}

/// A random one of the first `records` that belongs to `user`.
pub fn own_record(dice: &mut StdRng, user: u64, records: u64) -> u64 {
    dice.random_range(0..records / USERS) * USERS + user % USERS
}

/// Keeps `in_flight` requests open until `next` has no more. It gives each with what its reply must
/// contain. Returns their latencies.
pub async fn pipeline(
    connection: &mut Connection,
    in_flight: usize,
    mut next: impl FnMut(Instant) -> Option<(String, String)>,
) -> Result<Vec<Duration>> {
    let (mut open, mut latencies) = (VecDeque::new(), Vec::new());
    loop {
        let now = Instant::now();
        while open.len() < in_flight
            && let Some((request, expected)) = next(now)
        {
            connection.queue(&request);
            open.push_back((now, expected));
        }
        if open.is_empty() {
            return Ok(latencies);
        }
        connection.exchange().await?;
        let now = Instant::now();
        while let Some(reply) = connection.next_message()? {
            let (sent, expected) = open.pop_front().ok_or("a reply to no request")?;
            check(reply, &expected)?;
            latencies.push(now - sent);
        }
    }
}

/// Runs each piece of work in a task of its own.
pub async fn in_tasks<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    work: impl IntoIterator<Item = F>,
) -> Result<Vec<T>> {
    try_join_all(work.into_iter().map(tokio::spawn)).await?.into_iter().collect()
}

/// Writes the first `records` records.
pub async fn fill(server: &Server, records: u64) -> Result {
    let Server { dialect, port, .. } = *server;
    let users = (0..USERS).map(|user| async move {
        let mut own = (user..records).step_by(USERS as usize);
        let write = |n| (dialect.write(n, n, &record(n, n * 7919)), dialect.success().into());
        pipeline(&mut dialect.connect(port, user).await?, IN_FLIGHT, |_| own.next().map(write))
            .await
    });
    in_tasks(users).await.map(drop)
}

pub async fn subscribers(
    server: &Server,
    count: u64,
    record: impl Fn(u64) -> u64,
) -> Result<Vec<Connection>> {
    let mut connections = Vec::new();
    for start in (0..count).step_by(100) {
        let group = (start..count.min(start + 100))
            .map(|n| server.dialect.subscribe(server.port, record(n)));
        connections.extend(in_tasks(group).await?);
    }
    Ok(connections)
}

/// The sum of each side's runs, so that work which comes now and then counts too.
pub async fn compare<const N: usize>(sides: [(&Server, Work); N]) -> Result<[Measurement; N]> {
    let mut totals = [(); N].map(|()| Measurement::default());
    for _ in 0..ROUNDS {
        for ((server, work), total) in sides.iter().zip(&mut totals) {
            total.add(measure(server, *work).await?);
        }
    }
    Ok(totals)
}

pub async fn measure(server: &Server, work: Work) -> Result<Measurement> {
    let Server { dialect, port, .. } = *server;
    let (records, count) = match work {
        Work::Events { subscribers } => return fan_out(server, subscribers).await,
        Work::Write { records, connections } | Work::Read { records, connections } => {
            (records, connections)
        }
    };
    let connections = in_tasks((0..count).map(|user| dialect.connect(port, user))).await?;
    let (cpu, start) = (server.cpu_time()?, Instant::now());
    let users = (0..).zip(connections).map(|(user, mut connection)| async move {
        let mut dice = StdRng::seed_from_u64(next_version());
        let next = |now| {
            let (n, id) = (own_record(&mut dice, user, records), next_version());
            (now < start + RUN_TIME).then(|| match work {
                Work::Read { .. } => (dialect.read(id, n), format!("item {}", key(n))),
                _ => (dialect.write(id, n, &record(n, id)), dialect.success().into()),
            })
        };
        pipeline(&mut connection, IN_FLIGHT, next).await
    });
    let latencies = in_tasks(users).await?.concat();
    Ok(Measurement::new(latencies.len(), start.elapsed(), server.cpu_time()? - cpu, latencies))
}

/// One writer sends [`IN_FLIGHT`] writes at a time, and every subscriber must get each, in order.
async fn fan_out(server: &Server, count: u64) -> Result<Measurement> {
    let dialect = server.dialect;
    let mut writer = dialect.connect(server.port, 0).await?;
    let mut subscribers = subscribers(server, count, |_| 0).await?;
    let (cpu, start, mut latencies) = (server.cpu_time()?, Instant::now(), Vec::new());
    while start.elapsed() < RUN_TIME {
        let versions = [(); IN_FLIGHT].map(|()| next_version() % 10_000_000);
        let writes = versions.map(|version| dialect.publish(version));
        let marks = versions.map(|version| format!("event {version:07}"));
        writes.iter().for_each(|(request, _)| writer.queue(request));
        let sent = Instant::now();
        writer.flush().await?;
        for subscriber in &mut subscribers {
            let mut marks = marks.iter().peekable();
            while let Some(mark) = marks.peek() {
                match subscriber.next_message()? {
                    // AceBase runs pipelined writes in any order.
                    Some(event) => {
                        check(event, if dialect == Dialect::AceBase { "\"event " } else { mark })?
                    }
                    None => {
                        subscriber.exchange().await?;
                        continue;
                    }
                }
                marks.next();
            }
            latencies.push(sent.elapsed());
        }
        for (_, expected) in writes {
            writer.expect(expected).await?;
        }
    }
    let measurement = Measurement::new(
        latencies.len() * IN_FLIGHT,
        start.elapsed(),
        server.cpu_time()? - cpu,
        latencies,
    );
    if dialect != Dialect::Redis {
        writer.call(&dialect.write(0, 0, &record(0, 0)), dialect.success()).await?;
    }
    Ok(measurement)
}
