//! The bounded native evaluator for JavaScript expressions.
