//! Accepts connections and serves HTTP on them until it is told to stop.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tower::ServiceExt;

use super::{App, Peer, router};

/// How long connections get to receive their last replies.
const DRAIN_TIME: Duration = Duration::from_secs(5);
const ACCEPT_RETRY_PAUSE: Duration = Duration::from_millis(250);

/// Tells connections to finish, and learns when they all have.
#[derive(Default)]
pub struct Shutdown(watch::Sender<bool>);

/// Held by a connection for as long as the server should wait for it.
pub struct ShutdownGuard(watch::Receiver<bool>);

impl Shutdown {
    pub fn guard(&self) -> ShutdownGuard {
        ShutdownGuard(self.0.subscribe())
    }
}

impl ShutdownGuard {
    pub async fn begun(&mut self) {
        let _ = self.0.wait_for(|has_begun| *has_begun).await;
    }
}

pub async fn serve(listener: TcpListener, app: Arc<App>, stop: impl Future<Output = ()>) {
    let router = router(app.clone());
    let accept = async {
        loop {
            match listener.accept().await {
                Ok((stream, peer)) => {
                    tokio::spawn(serve_http(
                        stream,
                        Peer(peer),
                        router.clone(),
                        app.shutdown.guard(),
                    ));
                }
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_RETRY_PAUSE).await;
                }
            }
        }
    };
    tokio::select! {
        () = accept => {}
        () = stop => {}
    }
    drop(listener);
    app.shutdown.0.send_replace(true);
    let _ = tokio::time::timeout(DRAIN_TIME, app.shutdown.0.closed()).await;
}

async fn serve_http(stream: TcpStream, peer: Peer, router: Router, mut shutdown: ShutdownGuard) {
    let _ = stream.set_nodelay(true);
    let service = hyper::service::service_fn(move |mut request: hyper::Request<Incoming>| {
        request.extensions_mut().insert(peer);
        router.clone().oneshot(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades();
    tokio::pin!(connection);
    tokio::select! {
        _ = connection.as_mut() => return,
        () = shutdown.begun() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}
