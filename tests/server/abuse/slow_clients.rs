use super::*;

#[test]
fn a_head_that_never_ends_is_dropped() {
    let server = Server::start_with(OPEN, &["--handshake-timeout", "0.3"]);
    let (mut silent, mut trickling) = (connect(&server), connect(&server));
    trickling.write_all(b"GET /ws HTTP/1.1\r\nX: ").unwrap();
    eventually("the trickle is cut", || trickling.write_all(b"x").is_err());
    assert!(!read_to_close(&mut silent).contains("200"));
}

#[test]
fn a_head_that_is_too_long_is_refused() {
    let server = Server::start(OPEN);
    let mut stream = connect(&server);
    let _ = write!(stream, "GET / HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(200_000));
    assert!(read_to_close(&mut stream).starts_with("HTTP/1.1 431"));
}

#[test]
fn a_body_that_never_ends_is_refused() {
    let server = Server::start_with(OPEN, &["--transfer-timeout", "0.2"]);
    let mut stream = connect(&server);
    stream.write_all(b"POST /auth/login HTTP/1.1\r\nContent-Length: 100\r\n\r\n{").unwrap();
    assert!(read_to_close(&mut stream).starts_with("HTTP/1.1 408"));
}

#[test]
fn a_large_message_that_trickles_is_closed() {
    let server = Server::start_with(OPEN, &["--heartbeat", "1", "--transfer-timeout", "0.5"]);
    let mut client = server.anonymous();
    send_frame(&mut client, 0x81, MIB, &vec![b' '; MIB / 2]);
    eventually("it is too late", || {
        let _ = client.socket.get_mut().write_all(b" ");
        server.refusals("transfer_time") > 0.0
    });
    assert_eq!(client.close_code(), Some(1008));
}
