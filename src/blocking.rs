//! Lets synchronous code do slow work without holding up other connections.
//!
//! Each section occupies a thread. While there are many, sessions that are likely to start more
//! wait for a [`turn`] first, which occupies none.

use std::cell::Cell;
use std::num::NonZero;
use std::sync::LazyLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::{OwnedMutexGuard, Semaphore, SemaphorePermit};

use crate::allowance::Allowance;
use crate::limits;

static RUNNING: AtomicUsize = AtomicUsize::new(0);
static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
static TURNS: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(*CORES + 1));

thread_local! {
    static ENTERED: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work` here. On an async thread, that thread's other tasks move elsewhere meanwhile.
pub fn section<T>(work: impl FnOnce() -> T) -> T {
    struct Running;
    impl Drop for Running {
        fn drop(&mut self) {
            RUNNING.fetch_sub(1, Relaxed);
        }
    }
    ENTERED.set(ENTERED.get().wrapping_add(1));
    RUNNING.fetch_add(1, Relaxed);
    let _running = Running;
    tokio::task::block_in_place(work)
}

/// A [`section`] only when the work is known to be `long`, since moving tasks costs microseconds.
pub fn section_if<T>(long: bool, work: impl FnOnce() -> T) -> T {
    if long { section(work) } else { work() }
}

/// Changes whenever this thread enters a section.
pub fn sections_entered() -> usize {
    ENTERED.get()
}

pub fn sections_running() -> usize {
    RUNNING.load(Relaxed)
}

pub fn is_crowded() -> bool {
    sections_running() >= *CORES * limits::SLOW_REQUESTS_PER_CORE
}

pub struct Turn {
    _permit: SemaphorePermit<'static>,
    _place: Option<OwnedMutexGuard<()>>,
}

/// Turns go round the waiting addresses in order, and no address has them all.
pub async fn turn(allowance: Allowance) -> Turn {
    let _place = allowance.place_in_line().await;
    Turn { _permit: TURNS.acquire().await.expect("the semaphore is never closed"), _place }
}
