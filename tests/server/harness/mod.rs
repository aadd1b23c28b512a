//! Runs the real binary on loopback in a scratch folder, and talks to it over real sockets.

mod client;
mod commands;
mod mirror;
mod nats;
mod server;
mod web;

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub use client::{Client, Reply};
pub use commands::{Ran, files_in, flip_byte, mode_of};
pub use mirror::Mirror;
pub use nats::{Nats, Relay};
pub use serde_json::{Value as Json, json};
pub use server::{SECRET, SERVICE_KEY, Server};
pub use web::Page;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Rules that allow everything.
pub const OPEN: &str = "module.exports = { read: true, write: true };";

/// A rules file that exports `object`, with all of `require('larchdb')` in scope as `larch`.
pub fn rules(object: &str) -> String {
    format!("const larch = require('larchdb');\nmodule.exports = {object};\n")
}

/// Waits until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// How many rounds a seeded test runs: `quick`, or twenty times that with `LARCH_LONG_TESTS` set.
pub fn rounds(quick: u64) -> u64 {
    if std::env::var_os("LARCH_LONG_TESTS").is_some() { quick * 20 } else { quick }
}

pub fn now_seconds() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}

/// An HS256 token with exactly these claims.
pub fn sign(claims: &Json, secret: &str) -> String {
    let key = jsonwebtoken::EncodingKey::from_secret(secret.as_bytes()).unwrap();
    jsonwebtoken::encode(&jsonwebtoken::Header::default(), claims, &key).unwrap()
}

/// A token for `uid` that lasts an hour, unless `claims` has its own `exp`.
pub fn token(uid: &str, claims: Json) -> String {
    let mut all = json!({ "sub": uid, "exp": now_seconds() as u64 + 3600 });
    all.as_object_mut().unwrap().extend(claims.as_object().unwrap().clone());
    sign(&all, SECRET)
}
