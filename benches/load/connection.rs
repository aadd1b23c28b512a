//! A lean client connection. The load generator shares the cores, so it does as little as it can.

use std::io::Cursor;
use std::ops::Range;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::frame::FrameHeader;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Control, Data, OpCode};

use crate::Result;

const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    WebSocket,
    /// The WebSocket of socket.io, which has pings of its own.
    SocketIo,
    Resp,
    Http,
}

pub struct Connection {
    stream: TcpStream,
    framing: Framing,
    input: Vec<u8>,
    consumed: usize,
    output: Vec<u8>,
}

impl Connection {
    pub async fn open(port: u16, framing: Framing, target: &str) -> Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port)).await?;
        stream.set_nodelay(true)?;
        let mut connection =
            Self { stream, framing, input: Vec::new(), consumed: 0, output: Vec::new() };
        if matches!(framing, Framing::WebSocket | Framing::SocketIo) {
            connection.framing = Framing::Http;
            let upgrade = format!(
                "GET {target} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
                 Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
            );
            connection.call(&upgrade, "HTTP/1.1 101").await?;
            connection.framing = framing;
        }
        Ok(connection)
    }

    pub fn queue(&mut self, message: &str) {
        match self.framing {
            Framing::WebSocket | Framing::SocketIo => {
                self.queue_frame(OpCode::Data(Data::Text), message)
            }
            Framing::Resp | Framing::Http => self.output.extend_from_slice(message.as_bytes()),
        }
    }

    fn queue_frame(&mut self, opcode: OpCode, text: &str) {
        let header = FrameHeader { opcode, mask: Some([0; 4]), ..FrameHeader::default() };
        header.format(text.len() as u64, &mut self.output).expect("memory takes any write");
        self.output.extend_from_slice(text.as_bytes());
    }

    pub async fn flush(&mut self) -> Result {
        self.stream.write_all(&self.output).await?;
        self.output.clear();
        Ok(())
    }

    /// Sends what is queued, and waits for more input.
    pub async fn exchange(&mut self) -> Result {
        self.flush().await?;
        self.input.drain(..std::mem::take(&mut self.consumed));
        self.input.reserve(4096);
        match tokio::time::timeout(PATIENCE, self.stream.read_buf(&mut self.input)).await?? {
            0 => Err("the server closed the connection".into()),
            _ => Ok(()),
        }
    }

    /// Sends a request, and returns the next message, which must contain `expected`.
    pub async fn call(&mut self, request: &str, expected: &str) -> Result<String> {
        self.queue(request);
        self.expect(expected).await
    }

    pub async fn expect(&mut self, expected: &str) -> Result<String> {
        loop {
            if let Some(message) = self.next_message()? {
                return check(message, expected).map(|()| message.into());
            }
            self.exchange().await?;
        }
    }

    /// The next message that has arrived whole.
    pub fn next_message(&mut self) -> Result<Option<&str>> {
        loop {
            let (start, rest) = (self.consumed, &self.input[self.consumed..]);
            let found = match self.framing {
                Framing::WebSocket | Framing::SocketIo => frame(rest)?,
                Framing::Resp => resp_end(rest, 0).map(|end| (0..end, false)),
                Framing::Http => http_end(rest).map(|end| (0..end, false)),
            };
            let Some((body, is_ping)) = found.filter(|(body, _)| body.end <= rest.len()) else {
                return Ok(None);
            };
            self.consumed += body.end;
            if is_ping {
                self.queue_frame(OpCode::Control(Control::Pong), "");
            } else if self.framing == Framing::SocketIo && rest[body.clone()] == *b"2" {
                self.queue("3");
            } else {
                return Ok(Some(std::str::from_utf8(
                    &self.input[start + body.start..self.consumed],
                )?));
            }
        }
    }
}

pub fn check(message: &str, expected: &str) -> Result {
    match message.contains(expected) {
        true => Ok(()),
        false => Err(format!("expected {expected:?} in {message:.300}").into()),
    }
}

/// Where the payload lies, and whether it is a ping.
fn frame(bytes: &[u8]) -> Result<Option<(Range<usize>, bool)>> {
    let mut cursor = Cursor::new(bytes);
    Ok(FrameHeader::parse(&mut cursor)?.map(|(header, length)| {
        let start = cursor.position() as usize;
        (start..start + length as usize, header.opcode == OpCode::Control(Control::Ping))
    }))
}

fn resp_end(bytes: &[u8], start: usize) -> Option<usize> {
    let line = bytes.get(start..)?;
    let length = line.iter().position(|&byte| byte == b'\n')? + 1;
    let count = || std::str::from_utf8(&line[1..length - 2]).ok()?.parse::<usize>().ok();
    match line[0] {
        b'$' => Some(start + length + count().map_or(0, |count| count + 2)),
        b'*' => (0..count()?).try_fold(start + length, |at, _| resp_end(bytes, at)),
        _ => Some(start + length),
    }
}

fn http_end(bytes: &[u8]) -> Option<usize> {
    let head_end = bytes.windows(4).position(|window| window == b"\r\n\r\n")? + 4;
    let head = String::from_utf8_lossy(&bytes[..head_end]).to_lowercase();
    let body = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    Some(head_end + body.unwrap_or(0))
}
