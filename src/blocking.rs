//! Lets synchronous code do slow work without holding up other connections.

/// Runs `work` here. On an async thread, that thread's other tasks move elsewhere meanwhile.
pub fn section<T>(work: impl FnOnce() -> T) -> T {
    tokio::task::block_in_place(work)
}

/// A [`section`] only when the work is known to be `long`, since moving tasks costs microseconds.
pub fn section_if<T>(long: bool, work: impl FnOnce() -> T) -> T {
    if long { section(work) } else { work() }
}
