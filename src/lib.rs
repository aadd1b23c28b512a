//! Larch, a self-hosted realtime JSON database.

mod blocking;
mod clock;
mod expr;
mod limits;
mod rules;
mod storage;
mod text_file;
mod tree;
