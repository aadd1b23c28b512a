//! The commit log, snapshots and recovery.
