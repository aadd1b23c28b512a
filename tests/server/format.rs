//! The format promise. A server wrote `tests/fixtures/format-1` once, and every later version must
//! open those very bytes. A new format gets a new fixture beside it.

use std::fs;
use std::path::PathBuf;

use crate::harness::{Json, OPEN, Server, files_in, json};

fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/fixtures/format-1", name].iter().collect()
}

fn with_fixture_folder() -> Server {
    let server = Server::new();
    fs::create_dir(server.path("data")).unwrap();
    for (name, bytes) in files_in(&fixture("data")) {
        fs::write(server.path("data").join(name), bytes).unwrap();
    }
    server
}

fn starts_with_everything(mut server: Server) {
    server.write_rules(OPEN);
    server.try_start(&[]).unwrap();
    let mut client = server.anonymous();
    let values = json!([
        null, true, false, 0, 300, -300, i64::MIN, u64::MAX, 1.5, -0.0, 1e300, "", "é🌲\u{0}", [], {},
        {"-1": 1, "10": 2, "a/b.c": [[3]], "padding": "x".repeat(1200)}
    ]);
    client.get("inSnapshot").is(values);
    client.get("inLog").is(json!({"list": [1, null, -2.5, true, "é"], "n": u64::MAX, "o": {}}));
    client.get("removed").is(Json::Null);
    assert!(client.get("inSnapshot/9").ok().as_f64().unwrap().is_sign_negative());

    let credentials = json!({"username": "fixture", "password": "a password for the fixture"});
    let login = server.account("login", None, credentials).reply().ok();
    assert_eq!(server.anonymous().auth(login["token"].clone()).ok()["uid"], login["uid"]);

    // The receipt of a write outlived the server, and so did the write to run at a disconnect.
    let once = json!({"client": "fixture", "seq": 1});
    let again = client.send(json!({"action": "push", "path": "pushed", "data": 1, "once": once}));
    client.get("pushed").is(json!({again.ok().as_str().unwrap(): 1}));
    assert_eq!(again.rev(), 5);
    let presence = client.get("presence");
    assert_eq!((presence.ok(), presence.rev()), (json!("offline"), 7));
}

#[test]
fn a_format_1_folder_opens() {
    starts_with_everything(with_fixture_folder());
}

#[test]
fn a_format_1_backup_restores() {
    let server = Server::new();
    server.run_offline(&["restore", fixture("backup").to_str().unwrap()]).ok();
    starts_with_everything(server);
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let as_format_99 = |mut bytes: Vec<u8>| {
        bytes[8..12].copy_from_slice(&99_u32.to_le_bytes());
        let checksum = crc32fast::hash(&bytes[..12]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
        bytes
    };
    for (name, bytes) in files_in(&fixture("data")) {
        let mut server = with_fixture_folder();
        server.write_rules(OPEN);
        fs::write(server.path("data").join(&name), as_format_99(bytes)).unwrap();
        let before = files_in(&server.path("data"));
        let expected = format!("{name} is in storage format 99");
        assert!(server.try_start(&[]).unwrap_err().contains(&expected));
        server.run_offline(&["verify", "--save-to", "new"]).ends(1, &expected);
        assert_eq!(files_in(&server.path("data")), before);
    }
    let server = Server::new();
    fs::write(server.path("backup"), as_format_99(fs::read(fixture("backup")).unwrap())).unwrap();
    server.run_offline(&["restore", "backup"]).ends(1, "storage format 99");
    server.run_offline(&["verify", "backup"]).ends(1, "storage format 99");
}
