//! The network side: one listener, and a thin translation to engine calls for each protocol.

mod accounts;
mod admin;
mod console;
mod cross_origin;
mod embedded;
mod firebase;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gate;
mod guard;
mod inbox;
mod json;
mod listener;
mod native;
mod notice;
mod operations;
mod origin;
mod outbox;
mod plain_json;
mod public;
mod sdk;
mod socket;
mod status;
mod tls;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::get;

pub use accounts::Accounts;
pub use cross_origin::{AllowedOrigin, OriginPolicy};
pub use gate::{Gate, Limits};
pub use listener::{Shutdown, serve};
pub use native::{DataRequest, decode_data_request};
pub use public::PublicFolder;
pub use tls::Tls;

use crate::auth::Authenticator;
use crate::engine::Engine;

/// What every connection shares.
pub struct App {
    pub engine: Arc<Engine>,
    pub authenticator: Authenticator,
    pub accounts: Accounts,
    pub origins: OriginPolicy,
    pub public: Option<Arc<PublicFolder>>,
    /// Denials carry their traces.
    pub is_dev: bool,
    /// Takes the credentials of Firebase's emulator, which prove nothing.
    pub is_emulator: bool,
    pub heartbeat: Duration,
    pub shutdown: Shutdown,
    pub gate: Gate,
    pub tls: Option<Tls>,
    pub metrics_token: Option<String>,
}

/// The client, in the extensions of each request. Behind a trusted proxy, it is the proxy's client.
#[derive(Clone, Copy)]
pub struct Peer(pub SocketAddr);

fn router(app: Arc<App>) -> Router {
    routes(app.clone())
        .layer(from_fn_with_state(app.clone(), public::serve))
        .layer(from_fn_with_state(app.clone(), cross_origin::guard))
        .layer(from_fn_with_state(app, firebase::emulator::guard))
}

fn routes(app: Arc<App>) -> Router {
    Router::new()
        .route("/", get(|| async { "Larch is running. Connect a WebSocket to /ws.\n" }))
        .merge(admin::routes())
        .route("/ws", get(native::upgrade))
        .merge(accounts::routes())
        .merge(firebase::routes())
        .merge(sdk::routes())
        .merge(console::routes(&app))
        .with_state(app)
}
