//! `larch get`, `set`, `remove`, `watch`, `export` and `import`.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::process::Stdio;

use rustix::process::Signal;

use crate::harness::{
    Json, OPEN, PATIENCE, Ran, SERVICE_KEY, Server, files_in, json, mode_of, rules, token,
};

#[test]
fn set_get_and_remove() {
    let server = Server::start(OPEN);
    server.run_online(&["set", "users/kim", r#"{"n": 18446744073709551615}"#]).ok();
    server.run_online(&["set", r#"["a/b", 0]"#, "-5"]).ok();
    server.run_online(&["set", r#"["a/b", 0]"#, r#"{".sv": {"increment": 1}}"#]).ok();
    Ran::of(&mut server.aimed(&["set", "users.lee", "-"]), "\u{FEFF}\"é\"\r\n".as_bytes()).ok();
    let all = json!({"a/b": {"0": -4}, "users": {"kim": {"n": u64::MAX}, "lee": "é"}});
    assert_eq!(server.run_online(&["get", "/"]).json(), all);

    server.run_online(&["set", "a", "text"]).ends(1, "Text needs JSON quotes");
    server.run_online(&["set", "a", "18446744073709551617"]).ends(1, "; put it in quotes\n");
    server.run_online(&["remove", ""]).ends(2, "the root is /");
    server.run_online(&["remove", "users//kim"]).ends(2, "a key cannot be empty");
    server.service().get("").is(all);
    server.run_online(&["remove", "users/kim"]).ok();
    assert_eq!(server.run_online(&["get", "users/kim"]).out, "null\n");
}

#[test]
fn each_way_of_signing_in_and_failing_to() {
    let mut server = Server::new();
    server.write_rules(rules("{ open: { read: true } }"));
    let mut serve = server.serve_command(&[]);
    serve.env_remove("LARCH_SERVICE_KEY");
    server.try_spawn(serve).unwrap();
    let keyless =
        |words: &[&str]| Ran::of(server.aimed(words).env_remove("LARCH_SERVICE_KEY"), b"");
    let user = token("kim", json!({}));

    keyless(&["set", "open", "1"]).ok();
    server.run_online(&["get", "open"]).ends(4, "using LARCH_SERVICE_KEY");
    assert_eq!(server.run_online(&["get", "open", "--token", &user]).json(), 1);
    keyless(&["set", "open", "2", "--token", &user]).ends(4, "permission_denied");
    keyless(&["get", "open", "--token", ""]).ends(2, "--token");
    keyless(&["set", "open", "2", "--data", "other"]).ends(4, "there is no other/service-key");
    assert!(!server.path("other").exists());
    for words in [&["export", "out"][..], &["import", "-", "--replace"], &["backup", "out"]] {
        keyless(&[words, &["--token", &user]].concat()).ends(4, "takes the service key");
        keyless(&[words, &["--token", "wrong"]].concat()).ends(4, "unauthenticated");
        keyless(&[words, &["--data", "other"]].concat()).ends(4, "unauthenticated");
    }
    assert!(!server.path("out").exists());
    assert_eq!(keyless(&["export"]).json(), json!({"open": 1}));
}

#[test]
fn a_server_that_is_not_running_is_explained() {
    // Bound, so that the port is nobody else's, and not listening.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let mut server = Server::new();
    server.port = socket.local_addr().unwrap().as_socket().unwrap().port();
    for words in [["get", "a"], ["export", "out"], ["import", "-"], ["backup", "out"]] {
        server.run_online(&words).ends(3, "Check that `larch serve` is running");
    }
    assert!(files_in(server.folder.path()).is_empty());
}

#[test]
fn watch_follows_until_access_or_the_server_goes() {
    let mut server = Server::start(OPEN).holding(json!({"room": {"a": 1}}));
    let watch = |flags: &[&str]| {
        let mut command = server.aimed(&["watch", "room"]);
        let mut child = command.args(flags).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        (child, lines.map(|line| serde_json::from_str::<Json>(&line.unwrap()).unwrap()))
    };
    let (mut user, mut values) = watch(&["--token", &token("kim", json!({}))]);
    let (mut service, mut events) = watch(&["--changes"]);
    assert_eq!(values.next().unwrap(), json!({"a": 1}));
    assert_eq!(
        events.next().unwrap(),
        json!({"rev": 1, "changes": [{"path": [], "data": {"a": 1}}]})
    );
    server.service().set("room/b", 2).ok();
    assert_eq!(values.next().unwrap(), json!({"a": 1, "b": 2}));
    assert_eq!(events.next().unwrap(), json!({"rev": 2, "changes": [{"path": ["b"], "data": 2}]}));
    server.reload(&rules("{ read: false }"));
    assert_eq!(user.wait().unwrap().code(), Some(4));
    server.stop(Signal::TERM);
    assert_eq!(service.wait().unwrap().code(), Some(3));
}

#[test]
fn import_and_export_agree_on_a_server_and_on_a_folder() {
    let firebase =
        json!({".priority": 1, "a": {".value": "é", ".priority": "p"}, "l": [1, null, {}]});
    let mut server = Server::start(OPEN);
    let utf16 = format!("\u{FEFF}{firebase:#}").replace('\n', "\r\n");
    let utf16: Vec<_> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(server.path("in.json"), utf16).unwrap();
    fs::write(server.path("bad.json"), "{\"x\": 1,\n \"x\": 2}").unwrap();
    fs::write(server.path("long.json"), "18446744073709551617").unwrap();
    let mut subscriber = server.anonymous();
    let mirror = subscriber.watch("");

    let exercise = |run: &dyn Fn(&[&str]) -> Ran, used: &str, path: &str| {
        run(&["import", "in.json", "--path", path]).ends(0, used);
        run(&["import", "in.json", "--path", path]).ends(1, "Use --replace");
        run(&["import", "in.json"]).ends(1, "/ already holds data");
        run(&["import", "bad.json", "--replace"]).ends(1, "line 2, column 4: the key \"x\"");
        run(&["import", "long.json", "--replace"]).ends(1, "would be rounded");
        run(&["import", "in.json", "--path", &["k"; 31].join("/")]).ends(1, "depth");
        assert_eq!(run(&["export", "--path", path]).json(), firebase);
        run(&["import", "long.json", "--round-numbers", "--replace", "--path", path]).ok();
        assert_eq!(run(&["export", "--path", path]).json(), 18446744073709551616.0);
        run(&["import", "in.json", "--replace", "--path", path]).ok();
        run(&["export", "out.json"]).ends(0, used);
    };
    exercise(&|words| server.run_online(words), "the server at http://127.0.0.1", "one");
    assert_eq!(mirror.events(&mut subscriber).len(), 3);
    assert_eq!(mirror.value(&mut subscriber), json!({"one": firebase}));
    server.run_offline(&["export"]).ends(1, "in use by a running server");
    server.kill();
    exercise(&|words| server.run_offline(words), "the folder data", "two");

    let both = json!({"one": firebase, "two": firebase});
    assert_eq!(fs::read_to_string(server.path("out.json")).unwrap().parse::<Json>().unwrap(), both);
    assert_eq!(mode_of(&server.path("out.json")), 0o600);
    server.restart();
    let reply = server.service().get("");
    assert_eq!((reply.ok(), reply.rev()), (both.clone(), 6));

    // A flag outranks a variable, and a failed import makes no folder.
    let mut import = server.command(&["import", "-", "--data", "new"]);
    import.env("LARCH_URL", format!("http://127.0.0.1:{}", server.port));
    Ran::of(&mut import, b"[1,").ends(1, "ends too soon");
    assert!(!server.path("new").exists());
    Ran::of(&mut import, b"{\"a\": 1}").ends(0, "the folder new");
    assert_eq!(
        Ran::of(&mut server.command(&["export", "--data", "new"]), b"").json(),
        json!({"a": 1})
    );
}

#[test]
fn an_import_may_be_larger_than_any_request() {
    let server = Server::start(OPEN);
    let text = format!("[{}0]\n", format!("\"{}\",", "x".repeat(1 << 20)).repeat(17));
    Ran::of(&mut server.aimed(&["import", "-", "--path", "big"]), text.as_bytes()).ok();
    assert!(server.run_online(&["export", "--path", "big"]).out == text);
    let early_fault = format!("[oops{text}");
    Ran::of(&mut server.aimed(&["import", "-", "--replace"]), early_fault.as_bytes())
        .ends(1, "line 1, column 2");
}

/// Starts an import by hand, and returns once the server is reading its body.
fn begin_upload(server: &Server, query: &str, framing: &str) -> (TcpStream, String) {
    let mut stream = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let head = format!(
        "PUT /admin/import?{query} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\
         authorization: Bearer {SERVICE_KEY}\r\nexpect: 100-continue\r\n{framing}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).unwrap();
    let mut status = [0; 25];
    stream.read_exact(&mut status).unwrap();
    (stream, String::from_utf8_lossy(&status).into())
}

#[test]
fn a_cut_upload_changes_nothing_even_if_what_came_is_json() {
    let server = Server::start(OPEN);
    for (framing, part) in
        [("content-length: 9", "12"), ("transfer-encoding: chunked", "2\r\n12\r\n")]
    {
        let (mut stream, status) = begin_upload(&server, "path=n", framing);
        assert!(status.contains("100"), "{status}");
        stream.write_all(part.as_bytes()).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        let _ = stream.read_to_end(&mut Vec::new());
    }
    assert!(begin_upload(&server, "paht=n", "content-length: 1").1.contains("400"));
    assert_eq!(server.service().set("other", 1).rev(), 1);
    server.service().get("n").is(Json::Null);
}

#[test]
fn a_write_during_the_upload_is_not_overwritten() {
    let server = Server::start(OPEN);
    let (mut stream, _) = begin_upload(&server, "path=n", "content-length: 1");
    server.service().set("n", "mine").ok();
    stream.write_all(b"1").unwrap();
    let reply = std::io::read_to_string(stream).unwrap();
    assert!(reply.contains("409") && reply.contains("during the upload"), "{reply}");
    server.service().get("n").is("mine");
}
