//! The network side: one listener, and a thin translation to engine calls for each protocol.

mod json;
mod listener;
mod native;
mod origin;
mod outbox;
mod socket;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;

pub use listener::{Shutdown, serve};

use crate::auth::Authenticator;
use crate::engine::Engine;

/// What every connection shares.
pub struct App {
    pub engine: Arc<Engine>,
    pub authenticator: Authenticator,
    /// Denials carry their traces.
    pub is_dev: bool,
    pub heartbeat: Duration,
    pub shutdown: Shutdown,
}

/// The other end of a connection, in the extensions of each of its requests.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

fn router(app: Arc<App>) -> Router {
    Router::new()
        .route("/", get(|| async { "Larch is running. Connect a WebSocket to /ws.\n" }))
        .route("/ws", get(native::upgrade))
        .with_state(app)
}
