//! Tests of the real binary. They share one test executable, since each extra one links boa again.
#![allow(clippy::unwrap_used, reason = "in a test, a failed unwrap is a failed assertion")]

mod data_model;
mod harness;
mod rules_file;
mod sandbox;
mod tiers;
