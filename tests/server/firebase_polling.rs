//! Firebase's long polling, request by request.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE;

use crate::firebase::request;
use crate::harness::{Json, OPEN, Page, Server, eventually, json};

pub struct Poller<'a> {
    server: &'a Server,
    id: String,
    password: String,
    serial: u64,
    segment: u64,
}

fn segment_text(message: &str) -> String {
    URL_SAFE.encode(message).replace('=', ".")
}

impl<'a> Poller<'a> {
    pub fn start(server: &'a Server) -> Self {
        let script = server.fetch("GET /.lp?start=t&cb=7&v=5", &[], "").body;
        let quoted: Vec<_> = script.split('"').collect();
        assert!(script.contains("parent.pRTLPCB7(0,[{"), "{script}");
        Self { server, id: quoted[3].into(), password: quoted[5].into(), serial: 0, segment: 0 }
    }

    fn poll(&mut self, parameters: &str) -> Page {
        self.serial += 1;
        let Self { id, password, serial, .. } = self;
        self.server.fetch(
            &format!("GET /.lp?id={id}&pw={password}&ser={serial}{parameters}"),
            &[],
            "",
        )
    }

    /// Returns the script that holds the reply.
    pub fn call(&mut self, action: &str, body: Json) -> String {
        let text = segment_text(&request(1, action, body));
        self.segment += 1;
        let mut page = self.poll(&format!("&seg0={}&ts0=1&d0={text}", self.segment - 1));
        while page.body.contains(",[]);") {
            page = self.poll("");
        }
        page.body
    }
}

#[test]
fn segments_are_joined_in_their_own_order() {
    let server = Server::start_with(OPEN, &["--heartbeat", "2"]);
    let mut poller = Poller::start(&server);
    let text = segment_text(&request(1, "p", json!({ "p": "/a", "d": "é?>" })));
    let (first, second) = text.split_at(10);
    poller.poll(&format!("&seg0=1&ts0=2&d0={second}&seg1=0&ts1=2&d1={first}"));
    eventually("it is written", || server.anonymous().get("a").ok() == "é?>");
}

#[test]
fn scripts_hold_nothing_but_data() {
    let server =
        Server::start(OPEN).holding(json!({ "a": "</script>\u{2028}", "b": { "__proto__": 1 } }));
    assert_eq!(server.fetch("GET /.lp?start=t&cb=1;alert(1)", &[], "").status, 400);
    let frame = server.fetch("GET /.lp?dframe=t&id=%3Cb%3E&pw=%3Cb%3E", &[], "");
    assert!(frame.status == 200 && !frame.body.contains("<b>"));
    let mut poller = Poller::start(&server);
    assert!(poller.call("g", json!({ "p": "/a" })).contains(r#""\u003c/script>\u2028""#));
    assert!(poller.call("g", json!({ "p": "/b" })).contains(r#",JSON.parse("[{\"t\""#));
}

#[test]
fn a_link_needs_its_password_and_ends_on_garbage_or_a_repeated_request() {
    let server = Server::start(OPEN);
    let mut poller = Poller::start(&server);
    let id = &poller.id;
    for target in [format!("/.lp?id={id}&pw={id}&ser=1"), format!("/.ws?v=5&s={id}{id}")] {
        assert_eq!(server.fetch(&format!("GET {target}"), &[], "").status, 404);
    }
    assert!(poller.call("s", json!({})).contains(r#""s":"ok""#));
    poller.serial -= 1;
    assert_eq!(poller.poll("").status, 404);
    let closed = Poller::start(&server).poll("&seg0=0&ts0=1&d0=***");
    assert_eq!(closed.body, "parent.pLPCommand7(\"close\");\n");
}

#[test]
fn an_abandoned_link_runs_its_disconnect_writes() {
    let server = Server::start_with(OPEN, &["--heartbeat", "1"]);
    let mut poller = Poller::start(&server);
    poller.call("o", json!({ "p": "/left", "d": true }));
    eventually("the write runs", || server.anonymous().get("left").ok() == true);
    assert_eq!(poller.poll("").status, 404);
}

#[test]
fn a_link_that_falls_too_far_behind_ends() {
    let server = Server::start_with(OPEN, &["--heartbeat", "600"]);
    let mut poller = Poller::start(&server);
    poller.call("o", json!({ "p": "/left", "d": true }));
    // One write makes an event for each listen.
    for tag in 1..=40 {
        poller.call("q", json!({ "p": "/big", "t": tag, "q": { "l": 1, "vf": "l" } }));
    }
    server.anonymous().set("big/a", "x".repeat(1 << 20)).ok();
    eventually("the link ends", || server.anonymous().get("left").ok() == true);
}
