//! Puts rules that fit the expression subset on the native tier.

use super::Predicate;

pub enum RuleSource<'a> {
    /// A string rule, as its author wrote it.
    Expression(&'a str),
    /// The source text of a function rule, as `Function.prototype.toString` gives it.
    Function(&'a str),
}

/// The variables that a rule has, besides `data`, `root`, `admin` and `now`.
pub struct RuleScope<'a> {
    /// Each wildcard's name, `$` included, with the index in the path of the key that it binds.
    pub wildcards: &'a [(String, usize)],
    /// `newData` and `newRoot`.
    pub is_write: bool,
    /// `key`, the last key of the path.
    pub is_record: bool,
}

/// `None` for a rule that only boa can run.
pub fn compile(_source: RuleSource<'_>, _scope: &RuleScope<'_>) -> Option<Box<dyn Predicate>> {
    None
}
