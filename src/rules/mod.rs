//! Loads a rules file and judges requests by it.

mod call;
mod diagnostic;
pub mod firebase;
pub mod js;
mod model;
mod native;
mod proposal;

pub use call::{Call, Caller, Outcome, Reads, Scene, Scripts};
pub use diagnostic::{Diagnostic, Span};
pub use model::{Collection, DeniedRead, Dialect, Field, Node, Predicate, Rule, RuleBody, RuleSet};
pub use proposal::{Action, Operation, Proposal};
