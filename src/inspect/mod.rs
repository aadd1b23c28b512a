//! Answers questions about rules without changing anything: what a request would meet, and whether
//! a file of cases holds.
//!
//! Verdicts come from the engine's own code, so they are the ones that a server would give.

mod cases;
mod explanation;
mod levels;
mod persona;
mod report;
mod trial;
mod world;

pub use cases::Suite;
pub use explanation::{Explanation, explain};
pub use persona::Persona;
pub use report::{JsonFile, Severity, one_line, render};
pub use world::World;
