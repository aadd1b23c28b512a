use tokio_tungstenite::tungstenite::Message;

use super::*;

const TEXT: u8 = 0x01;
const FINAL: u8 = 0x80;
const PING: u8 = 0x89;

#[test]
fn a_request_may_come_a_byte_at_a_time_with_pings_between() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    let request = r#"{"requestId":0,"action":"set","path":"a","data":"é🌲"}"#.as_bytes();
    for (index, byte) in request.iter().enumerate() {
        send_frame(&mut client, if index == 0 { TEXT } else { 0 }, 1, &[*byte]);
        send_frame(&mut client, PING, 1, &[*byte]);
        assert_eq!(client.socket.read().unwrap(), Message::Pong(vec![*byte].into()));
    }
    send_frame(&mut client, FINAL, 0, &[]);
    client.next_reply().ok();
    client.get("a").is("é🌲");
}

#[test]
fn requests_of_every_length_survive_pipelining() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    let lengths = (0..200).chain([16_300, 3, 16_384, 65_500, 1, 70_000, MIB, 2, 40_000, 5]);
    let texts: Vec<String> = lengths.map(|n| ('a'..='w').cycle().take(n).collect()).collect();
    for (index, text) in texts.iter().enumerate() {
        let request =
            json!({ "requestId": 0, "action": "set", "path": ["all", index], "data": text });
        client.socket.write(Message::text(request.to_string())).unwrap();
    }
    client.socket.flush().unwrap();
    texts.iter().for_each(|_| drop(client.next_reply().ok()));
    let all = client.get("all").ok();
    assert!(texts.iter().enumerate().all(|(index, text)| all[index.to_string()] == **text));
}

#[test]
fn a_bad_frame_closes_with_its_code() {
    let server = Server::start(OPEN);
    let half = vec![b' '; 9 * MIB];
    type Frame<'a> = (u8, usize, &'a [u8]);
    let cases: [(&[Frame], u16); 11] = [
        (&[(FINAL, 0, b"")], 1002),
        (&[(TEXT, 0, b""), (TEXT, 0, b"")], 1002),
        (&[(FINAL | 0x40 | TEXT, 0, b"")], 1002),
        (&[(FINAL | 3, 0, b"")], 1002),
        (&[(PING & !FINAL, 0, b"")], 1002),
        (&[(PING, 126, b"")], 1002),
        (&[(0x88, 1, b"x")], 1002),
        (&[(0x88, 2, &4000u16.to_be_bytes())], 4000),
        (&[(TEXT, 1, b"\xC3"), (FINAL, 0, b"")], 1007),
        (&[(FINAL | TEXT, usize::MAX, b"")], 1009),
        (&[(TEXT, half.len(), &half), (FINAL, half.len(), b"")], 1009),
    ];
    for (index, (frames, code)) in cases.into_iter().enumerate() {
        let mut client = server.anonymous();
        for (first_byte, length, payload) in frames {
            send_frame(&mut client, *first_byte, *length, payload);
        }
        assert_eq!(client.close_code(), Some(code), "case {index}");
    }
    let mut unmasked = server.anonymous();
    unmasked.socket.get_mut().write_all(&[FINAL | TEXT, 0]).unwrap();
    assert_eq!(unmasked.close_code(), Some(1002));
}
