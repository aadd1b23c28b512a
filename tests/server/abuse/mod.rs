//! The limits that keep the server up whatever its clients do.

mod addresses;
mod firebase;
mod frames;
#[cfg(target_os = "linux")]
mod resources;
mod sizes;
mod slow_clients;
mod slow_rules;

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use crate::harness::*;

const BEHIND_PROXY: [&str; 2] = ["--trusted-proxy", "127.0.0.1"];
const MIB: usize = 1 << 20;

fn start_behind_proxy(rules: &str, flags: &[&str]) -> Server {
    Server::start_with(rules, &[&BEHIND_PROXY, flags].concat())
}

/// A client for which the test plays the proxy.
fn client_at(server: &Server, address: &str) -> Client {
    Client::connect_to(server.port, "/ws", &[("x-forwarded-for", address)])
}

fn status_for(server: &Server, address: &str) -> u16 {
    server.fetch("GET /", &[("X-Forwarded-For", address)], "").status
}

fn connect(server: &Server) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Waits until the server closes the connection, and returns what it sent.
#[track_caller]
fn read_to_close(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset, "it stayed open");
    }
    String::from_utf8_lossy(&bytes).into()
}

/// Sends a masked frame that claims `length` bytes, with only `payload` of them.
fn send_frame(client: &mut Client, first_byte: u8, length: usize, payload: &[u8]) -> bool {
    let header = match length {
        ..126 => vec![first_byte, 0x80 | length as u8],
        _ => [&[first_byte, 0xFF][..], &(length as u64).to_be_bytes()].concat(),
    };
    client.socket.get_mut().write_all(&[&header, &[0; 4][..], payload].concat()).is_ok()
}
