//! Carries a protocol over a WebSocket: upgrade, flow control, heartbeat and closing.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use bytes::{Buf, Bytes};
use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{MissedTickBehavior, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::App;
use super::listener::ShutdownGuard;
use super::outbox::Outbox;
use crate::engine::STATS;
use crate::limits;

/// Every connection holds this much, so it decides the memory of an idle one.
const READ_BUFFER_BYTES: usize = 4096;
/// A peer is pinged after one silent heartbeat, and dropped after this many.
pub const SILENT_HEARTBEATS: u32 = 3;
/// How long a closing connection may go without taking any of its last bytes.
const CLOSE_STALL_TIME: Duration = Duration::from_secs(30);
/// How long to wait for the peer to close its side. Closing first could discard our last bytes.
const CLOSE_LINGER_TIME: Duration = Duration::from_secs(2);

/// One connection's side of a protocol.
pub trait Protocol: Send + 'static {
    /// `None` is a binary message.
    fn receive(&mut self, text: Option<&str>);
    /// Queues whatever can be answered now. Returns why the connection must close, if it must.
    fn poll(&mut self, context: &mut Context<'_>, outbox: &mut Outbox) -> Option<Closing>;
    fn has_room(&self) -> bool;
    /// Every request has its reply.
    fn is_idle(&self) -> bool;
    /// It has more to send as soon as the outbox drains.
    fn is_held_back(&self) -> bool;
}

#[derive(Clone, Copy)]
pub struct Closing(pub CloseCode, pub &'static str);

impl Closing {
    pub const TOO_FAR_BEHIND: Self =
        Self(CloseCode::Again, "too far behind: over 32 MiB of events waiting");
    pub const TOO_LARGE: Self = Self(CloseCode::Size, "a request is at most 16 MiB");
    const SHUTDOWN: Self = Self(CloseCode::Away, "the server is stopping");
}

/// Answers a WebSocket handshake, and runs `protocol` on the connection.
pub fn accept(mut request: Parts, app: &Arc<App>, protocol: impl Protocol) -> Response {
    let upgrade = request.extensions.remove::<OnUpgrade>();
    let response =
        create_response_with_body(&axum::http::Request::from_parts(request, ()), Default::default);
    let (Some(upgrade), Ok(response)) = (upgrade, response) else {
        return (StatusCode::BAD_REQUEST, "This address takes WebSocket connections only.\n")
            .into_response();
    };
    let (heartbeat, shutdown) = (app.heartbeat, app.shutdown.guard());
    tokio::spawn(async move {
        let Ok(Ok(parts)) = upgrade.await.map(|io| io.downcast::<TokioIo<TcpStream>>()) else {
            return;
        };
        // Copied, because the original keeps the whole HTTP buffer alive.
        let unread = Bytes::copy_from_slice(&parts.read_buf);
        let wire = Wire {
            stream: parts.io.into_inner(),
            unread,
            outbox: Outbox::default(),
            was_heard: false,
        };
        // A task of its own, so that it does not carry the handshake's state for life.
        tokio::spawn(run(Connection::new(wire, protocol).await, heartbeat, shutdown));
    });
    response
}

/// The stream as the WebSocket library sees it. What the library writes (pongs, pings, closes)
/// joins the outbox, whole frames at a time, so it keeps its place among the messages.
struct Wire {
    stream: TcpStream,
    unread: Bytes,
    outbox: Outbox,
    /// The peer gave a sign of life since the last heartbeat.
    was_heard: bool,
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.unread.is_empty() {
            let count = self.unread.len().min(buffer.remaining());
            buffer.put_slice(&self.unread.copy_to_bytes(count));
            return Poll::Ready(Ok(()));
        }
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.was_heard |= read.is_ready();
        read
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.outbox.push_raw(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Wire {
    fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.outbox.poll_flush(context, Pin::new(&mut self.stream))
    }

    /// Sends what is left, for as long as the peer keeps taking it, then closes.
    async fn finish(&mut self) {
        loop {
            let waiting = self.outbox.len();
            match timeout(CLOSE_STALL_TIME, poll_fn(|context| self.poll_send(context))).await {
                Ok(Ok(())) => break,
                Err(_) if self.outbox.len() < waiting => {}
                _ => return,
            }
        }
        let linger = async {
            let _ = self.stream.shutdown().await;
            let mut discarded = vec![0; 64 * 1024];
            while let Ok(1..) = self.stream.read(&mut discarded).await {}
        };
        let _ = timeout(CLOSE_LINGER_TIME, linger).await;
    }
}

struct Connection<P> {
    socket: WebSocketStream<Wire>,
    protocol: P,
    /// No more is read. The connection closes once the requests before this are answered.
    draining: Option<End>,
    /// The last attempt to send met a full socket.
    is_blocked: bool,
}

#[derive(Clone, Copy)]
enum End {
    Close(Closing),
    /// The peer closed, or is gone.
    Quietly,
}

async fn run<P: Protocol>(
    mut connection: Box<Connection<P>>,
    heartbeat: Duration,
    mut shutdown: ShutdownGuard,
) {
    let end = {
        let _counted = STATS.note_connection();
        let mut beats =
            tokio::time::interval_at(tokio::time::Instant::now() + heartbeat, heartbeat);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut stop = pin!(shutdown.begun().fuse());
        let mut silent_beats = 0;
        poll_fn(|context| {
            if stop.poll_unpin(context).is_ready() {
                connection.draining.get_or_insert(End::Close(Closing::SHUTDOWN));
            }
            while beats.poll_tick(context).is_ready() {
                silent_beats = if connection.take_sign_of_life() { 0 } else { silent_beats + 1 };
                match silent_beats {
                    0 => {}
                    SILENT_HEARTBEATS.. => return Poll::Ready(None),
                    _ => connection.send_control(Message::Ping(Bytes::new())),
                }
            }
            connection.poll(context).map(Some)
        })
        .await
    };
    match end {
        None => return,
        Some(End::Quietly) => drop(connection.socket.flush().now_or_never()),
        Some(End::Close(Closing(code, reason))) => {
            connection
                .send_control(Message::Close(Some(CloseFrame { code, reason: reason.into() })));
        }
    }
    let mut wire = connection.into_wire();
    Box::pin(wire.finish()).await;
}

impl<P: Protocol> Connection<P> {
    async fn new(wire: Wire, protocol: P) -> Box<Self> {
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .write_buffer_size(0)
            .max_message_size(Some(limits::REQUEST_BYTES))
            .max_frame_size(Some(limits::REQUEST_BYTES));
        let socket = WebSocketStream::from_raw_socket(wire, Role::Server, Some(config)).await;
        Box::new(Self { socket, protocol, draining: None, is_blocked: false })
    }

    /// Ends the protocol's session at once, however long the last bytes then take.
    #[expect(clippy::boxed_local, reason = "unboxing in the caller would enlarge its future")]
    fn into_wire(self: Box<Self>) -> Box<Wire> {
        Box::new(self.socket.into_inner())
    }

    fn send_control(&mut self, message: Message) {
        // Never pending, since the wire takes any write.
        let _ = self.socket.send(message).now_or_never();
    }

    /// While it is we who are not reading, the peer's silence says nothing.
    fn take_sign_of_life(&mut self) -> bool {
        let is_our_delay = !self.protocol.has_room() && !self.is_blocked;
        std::mem::take(&mut self.socket.get_mut().was_heard) || is_our_delay
    }

    fn may_read(&self) -> bool {
        self.draining.is_none()
            && self.protocol.has_room()
            && !self.socket.get_ref().outbox.is_congested()
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<End> {
        let has_read_all = self.read(context);
        let wire = self.socket.get_mut();
        let closing = self.protocol.poll(context, &mut wire.outbox);
        if let Some(closing) =
            closing.or(wire.outbox.has_overflowed().then_some(Closing::TOO_FAR_BEHIND))
        {
            return Poll::Ready(End::Close(closing));
        }
        let waiting = wire.outbox.len();
        let sent = wire.poll_send(context);
        if let Poll::Ready(Err(_)) = sent {
            return Poll::Ready(End::Quietly);
        }
        // Room in a socket that was full means that the peer is reading.
        wire.was_heard |= self.is_blocked && wire.outbox.len() < waiting;
        self.is_blocked = sent.is_pending();
        let can_answer_more = self.protocol.is_held_back() && !wire.outbox.is_congested();
        if let Some(end) = self.draining.filter(|_| self.protocol.is_idle()) {
            return Poll::Ready(end);
        }
        if can_answer_more || !has_read_all && self.may_read() {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }

    /// Returns whether it read until the socket had no more.
    fn read(&mut self, context: &mut Context<'_>) -> bool {
        while self.may_read() {
            let Poll::Ready(message) = self.socket.poll_next_unpin(context) else { return true };
            let close = |code, reason| Some(End::Close(Closing(code, reason)));
            match message {
                Some(Ok(Message::Text(text))) => self.protocol.receive(Some(&text)),
                Some(Ok(Message::Binary(_))) => self.protocol.receive(None),
                Some(Ok(Message::Close(_)) | Err(Error::Io(_))) | None => {
                    self.draining = Some(End::Quietly)
                }
                Some(Ok(_)) => {}
                Some(Err(Error::Capacity(_))) => {
                    self.draining = Some(End::Close(Closing::TOO_LARGE))
                }
                Some(Err(Error::Utf8(_))) => {
                    self.draining = close(CloseCode::Invalid, "text must be UTF-8")
                }
                Some(Err(_)) => {
                    self.draining = close(CloseCode::Protocol, "not a valid WebSocket frame")
                }
            }
        }
        false
    }
}
