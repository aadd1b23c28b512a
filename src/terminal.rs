//! Standard output and error for commands. A reader may go away, as `head` does, and the standard
//! library's printing macros panic when it has.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes a line to standard error.
pub fn note(line: impl Display) {
    // There is nowhere to complain, and the exit status still tells.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Standard output for a command whose exit status is its verdict, read to the end or not.
pub struct Report;

impl Write for Report {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(io::stdout().write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(io::stdout().flush(), ())
    }
}

fn unless_closed<T>(result: io::Result<T>, done: T) -> io::Result<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(done),
        result => result,
    }
}
