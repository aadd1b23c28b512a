//! Writes JSON into a reply, within the limit on its size.

use std::io;

use serde::Serialize;

use crate::engine::Failure;
use crate::{blocking, limits};

/// Encoding more than this is worth leaving the async thread for.
pub const LONG_BYTES: usize = 128 * 1024;

pub fn append(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(out, value).expect("tree values serialize, and memory takes any write");
}

/// `weight` estimates the size; it need only be right about being under [`LONG_BYTES`].
pub fn append_within_limit(
    out: &mut Vec<u8>,
    value: &impl Serialize,
    weight: usize,
) -> Result<(), Failure> {
    if weight <= LONG_BYTES {
        append(out, value);
        return Ok(());
    }
    blocking::section(|| serde_json::to_writer(Limited { out, room: limits::REPLY_BYTES }, value))
        .map_err(|_| {
            let mebibytes = limits::REPLY_BYTES >> 20;
            Failure::too_large(format_args!(
                "the reply is over {mebibytes} MiB; read it in pages with a query"
            ))
        })
}

struct Limited<'a> {
    out: &'a mut Vec<u8>,
    room: usize,
}

impl io::Write for Limited<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.room = self.room.checked_sub(bytes.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        self.out.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
