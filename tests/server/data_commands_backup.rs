//! `larch backup`, `restore` and `verify`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use rustix::process::Signal;

use crate::harness::{Json, OPEN, Ran, Server, files_in, flip_byte, json, mode_of};

fn run(server: &Server, words: &[&str]) -> Ran {
    Ran::of(&mut server.command(words), b"")
}

/// Several blocks of a snapshot.
fn many_records() -> Json {
    (0..800).map(|n| (n.to_string(), Json::from("x".repeat(1000)))).collect()
}

#[test]
fn a_backup_restores_both_trees_and_the_rev() {
    let mut server = Server::start(OPEN).holding(json!({"a": 1}));
    let push = json!({"action": "push", "path": "l", "data": 1, "once": {"client": "c", "seq": 1}});
    let key = server.anonymous().send(push.clone()).ok();
    let credentials = json!({"username": "kim", "password": "correct horse battery"});
    let account = server.account("createuser", None, credentials.clone()).reply().ok();
    server.run_online(&["backup", "live"]).ends(0, "at rev 2");
    assert_eq!(mode_of(&server.path("live")), 0o600);
    server.kill();
    let before = files_in(&server.path("data"));
    server.run_offline(&["backup", "stopped"]).ends(0, "the folder data");
    assert_eq!(fs::read(server.path("live")).unwrap(), fs::read(server.path("stopped")).unwrap());
    run(&server, &["verify", "live"]).ends(0, "live is sound, at rev 2");
    server.run_offline(&["restore", "live"]).ends(1, "already holds a database");
    assert_eq!(files_in(&server.path("data")), before);

    run(&server, &["restore", "live", "--data", "new"]).ends(0, "makes a new jwt-secret");
    server.try_start(&["--data", "new"]).unwrap();
    assert_eq!(server.account("login", None, credentials).reply().ok()["uid"], account["uid"]);
    server.anonymous().send(push).is(key.clone());
    let reply = server.anonymous().get("");
    assert_eq!((reply.ok(), reply.rev()), (json!({"a": 1, "l": {key.as_str().unwrap(): 1}}), 2));
}

#[test]
fn a_bad_download_leaves_the_old_file() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut server = Server::new();
    server.port = listener.local_addr().unwrap().port();
    fs::write(server.path("out"), "old").unwrap();
    for (command, rest, code, text) in [
        ("export", "application/json\r\ntransfer-encoding: chunked\r\n\r\n2\r\n12\r\n", 3, "lost"),
        ("export", "text/html\r\ncontent-length: 2\r\n\r\nhi", 3, "not as Larch does"),
        ("backup", "application/octet-stream\r\ncontent-length: 2\r\n\r\nhi", 5, "was not kept"),
    ] {
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut stream = listener.accept().unwrap().0;
                BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
                write!(stream, "HTTP/1.1 200 OK\r\ncontent-type: {rest}").unwrap();
            });
            server.run_online(&[command, "out"]).ends(code, text);
        });
        assert_eq!(files_in(server.folder.path()), [("out".into(), b"old".into())].into());
    }
}

#[test]
fn a_damaged_backup_is_refused_and_its_start_can_be_saved() {
    let server = Server::start(OPEN).holding(json!({"users": many_records()}));
    server.run_online(&["backup", "backup"]).ok();
    flip_byte(&server.path("backup"), |len| len / 2);
    run(&server, &["restore", "backup", "--data", "new"]).ends(5, "`larch verify` can save");
    run(&server, &["restore", "rules.js", "--data", "new"]).ends(5, "not a Larch snapshot");
    run(&server, &["verify", "rules.js", "--save-to", "new"]).ends(5, "nothing is readable");
    assert!(!server.path("new").exists());

    let verified = run(&server, &["verify", "backup", "--save-to", "new"]);
    let saved = run(&server, &["export", "--data", "new", "--path", "users"]).json();
    let count = saved.as_object().unwrap().len();
    assert!(count > 200 && (0..count).all(|n| saved[n.to_string()] == "x".repeat(1000)));
    verified
        .ends(5, &format!("data from /users/{count} onward in key order, and all its accounts"));
}

#[test]
fn verify_saves_the_commits_before_the_damage_and_changes_nothing() {
    let mut server = Server::start(OPEN);
    let mut client = server.service();
    for n in 0..3 {
        client.set(format!("k{n}"), n).ok();
    }
    run(&server, &["verify"]).ends(1, "in use by a running server");
    drop(client);
    server.stop(Signal::TERM);
    run(&server, &["verify"]).ends(0, "data is sound, at rev 3");
    run(&server, &["verify", "nowhere"]).ends(1, "holds no Larch database");

    fs::write(server.path("data/service-key"), "kept").unwrap();
    flip_byte(&server.path("data/larch-0000000000.log"), |len| len - 1);
    let before = files_in(&server.path("data"));
    run(&server, &["verify", "data"]).ends(5, "damage: data/larch-0000000000.log, at byte");
    server.run_offline(&["export"]).ends(5, "is damaged");
    server.run_offline(&["backup", "out"]).ends(5, "is damaged");
    run(&server, &["verify", "--save-to", "data/new"]).ends(1, "must lie outside");
    run(&server, &["verify", "--save-to", "new"]).ends(5, "missing: any commits after rev 2");
    assert_eq!(files_in(&server.path("data")), before);
    assert_eq!(files_in(&server.path("new"))["service-key"], b"kept");
    server.try_start(&["--data", "new"]).unwrap();
    server.service().get("").is(json!({"k0": 0, "k1": 1}));
}
