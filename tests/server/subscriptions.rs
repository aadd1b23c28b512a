//! Events, and permissions that stay true while a client is subscribed.

use crate::harness::*;

const ROOMS: &str =
    "module.exports = { rooms: { $room: { read: 'root.members[$room][admin.uid]' } } };";

#[test]
fn each_commit_that_alters_the_value_gives_one_event_with_what_changed() {
    let server = Server::start(OPEN).holding(json!({"a": {"b": {"big": "unchanged", "n": 1}}}));
    let (mut reader, mut writer) = (server.anonymous(), server.anonymous());
    let mirror = reader.watch("a/b");
    writer.set("a/b/n", 1).ok();
    writer.set("a/beside", 1).ok();
    writer.batch(json!([["set", "a/b/secret", 1], ["remove", "a/b/secret"]])).ok();
    let below = writer.set("a/b/n", 2).rev();
    let above = writer.set("a", json!({"b": {"big": "unchanged", "m": 3}})).rev();
    let gone = writer.set("", json!({})).rev();
    let event = |rev, changes| json!({"event": "change", "subscription": mirror.id, "rev": rev, "changes": changes});
    let expected = [
        event(below, json!([{"path": ["n"], "data": 2}])),
        event(above, json!([{"path": ["m"], "data": 3}, {"path": ["n"], "data": null}])),
        event(gone, json!([{"path": [], "data": null}])),
    ];
    assert_eq!(mirror.events(&mut reader), expected);
}

#[test]
fn a_writer_gets_its_own_event_before_its_reply() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    client.post(json!({"action": "subscribe", "path": "n"}));
    (1..=50).for_each(|n| _ = client.post(json!({"action": "set", "path": "n", "data": n})));
    client.next_reply().is(Json::Null);
    for n in 1..=50 {
        assert_eq!(client.read().unwrap()["changes"][0]["data"], n);
        assert_eq!(client.read().unwrap()["action"], "set");
    }
}

#[test]
fn subscribing_amid_writes_leaves_no_gap() {
    let server = Server::start(OPEN).holding(json!({"n": 0}));
    let (mut writer, mut reader) = (server.anonymous(), server.anonymous());
    let writing = std::thread::spawn(move || {
        for _ in 0..50 {
            (0..10).for_each(|_| {
                _ = writer
                    .post(json!({"action": "set", "path": "n", "data": {".sv": {"increment": 1}}}))
            });
            (0..10).for_each(|_| _ = writer.next_reply().ok());
        }
    });
    let mirrors: Vec<_> = (0..30).map(|_| reader.watch("n")).collect();
    writing.join().unwrap();
    for mirror in mirrors {
        let seen = mirror
            .events(&mut reader)
            .into_iter()
            .map(|event| event["changes"][0]["data"].as_u64().unwrap());
        assert!(seen.eq(mirror.first.as_u64().unwrap() + 1..=500));
    }
}

#[test]
fn unsubscribe_ends_it_and_an_open_id_cannot_be_used_twice() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    let subscribe = r#"{"requestId":"s","action":"subscribe","path":"n"}"#;
    client.raw(subscribe).ok();
    client.raw(subscribe).fails("bad_request");
    client.set("n", 1).ok();
    client.send(json!({"action": "unsubscribe", "subscription": "s"})).ok();
    client.set("n", 2).ok();
    assert_eq!(client.events.len(), 1);
    client.raw(subscribe).is(2);
}

#[test]
fn the_commit_that_takes_access_away_is_not_delivered() {
    for engine in ["auto", "js"] {
        let server = Server::start_with(ROOMS, &["--rules-engine", engine])
            .holding(json!({"members": {"r": {"kim": true, "lee": true}}}));
        let (mut kim, mut lee, mut service) =
            (server.user("kim"), server.user("lee"), server.service());
        let (kims, lees) = (kim.watch("rooms/r"), lee.watch("rooms/r"));
        service.batch(json!([["remove", "members/r/kim"], ["set", "rooms/r/m", "after"]])).ok();
        service.set("members/r/kim", true).ok();
        service.set("rooms/r/m", "later").ok();
        let revoked =
            json!({"event": "revoked", "subscription": kims.id, "code": "permission_denied"});
        assert_eq!(kims.events(&mut kim), [revoked]);
        assert_eq!(lees.value(&mut lee), json!({"m": "later"}));
    }
}

#[test]
fn a_dependency_found_a_moment_ago_is_already_watched() {
    let server = Server::start(&rules("{ doc: { read: 'root.flags[root.current]' } }"));
    let (mut reader, mut service) = (server.anonymous(), server.service());
    for _ in 0..30 {
        service.set("", json!({"current": "a", "flags": {"a": true, "b": true}})).ok();
        let mirror = reader.watch("doc");
        for (path, data) in [
            ("current", json!("b")),
            ("flags/b", json!(false)),
            ("doc", json!("leak")),
            ("flags/b", json!(true)),
        ] {
            service.post(json!({"action": "set", "path": path, "data": data}));
        }
        (0..4).for_each(|_| _ = service.next_reply().ok());
        let events = mirror.events(&mut reader);
        assert!(events.len() == 1 && events[0]["event"] == "revoked", "{events:?}");
    }
}

#[test]
fn a_rule_is_judged_again_only_when_what_it_read_changes() {
    // It passes once only, so any second run revokes.
    let file = "let runs = 0; module.exports = { doc: { read: ({ root }) => root.gate.open && ++runs === 1 } };";
    let server =
        Server::start(file).holding(json!({"gate": {"open": 1, "pad": "x".repeat(100_000)}}));
    let (mut reader, mut service) = (server.anonymous(), server.service());
    let mirror = reader.watch("doc");
    service.set("doc", 1).ok();
    service.set("gate/other", 1).ok();
    service.set("elsewhere", 1).ok();
    assert!(!mirror.is_revoked(&mut reader));
    service.set("gate/open", 2).ok();
    assert!(mirror.is_revoked(&mut reader));
}

#[test]
fn a_change_of_identity_revokes_only_what_is_no_longer_readable() {
    let server = Server::start(&rules(
        "{ shared: { read: 'admin.uid' }, own: { $uid: { read: 'admin.uid == $uid' } } }",
    ));
    let mut client = server.user("kim");
    let (shared, own) = (client.watch("shared"), client.watch("own/kim"));
    client.auth(token("lee", json!({}))).ok();
    assert!(own.is_revoked(&mut client) && !shared.is_revoked(&mut client));
    client.auth("nonsense").fails("unauthenticated");
    assert!(shared.is_revoked(&mut client));
}

#[test]
fn an_expired_token_is_announced_and_a_refreshed_one_leaves_no_gap() {
    let server = Server::start(&rules("{ read: 'admin.uid' }"));
    let (mut refreshing, mut lapsing) = (server.anonymous(), server.anonymous());
    let short = token("kim", json!({"exp": now_seconds() + 4.0}));
    for client in [&mut refreshing, &mut lapsing] {
        client.post(json!({"action": "auth", "token": short}));
        client.post(json!({"action": "subscribe", "path": "n"}));
    }
    refreshing.post(json!({"action": "auth", "token": token("kim", json!({}))}));
    (0..3).for_each(|_| _ = refreshing.next_reply().ok());
    (0..2).for_each(|_| _ = lapsing.next_reply().ok());
    assert_eq!(lapsing.read().unwrap(), json!({"event": "expired"}));
    assert_eq!(lapsing.read().unwrap()["event"], "revoked");
    lapsing.get("n").denied();
    server.service().set("n", 1).ok();
    assert_eq!(refreshing.read().unwrap()["changes"][0]["data"], 1);
}

#[test]
fn rules_that_use_the_clock_are_judged_again_with_no_write() {
    let object = "{ a: { read: 'now < root.until' }, b: { read: ({ root }) => { return [Date.now()][0] < root.until; } },
        items: { $id: { read: 'now < root.until' } } }";
    let server = Server::start(&rules(object)).holding(json!({"until": 9e15, "items": {"x": 1}}));
    let mut client = server.anonymous();
    let (a, b, items) =
        (client.watch("a"), client.watch("b"), client.watch_query("items", json!({"limit": 5})));
    server.service().set("until", now_seconds() * 1000.0 + 700.0).ok();
    (0..3).for_each(|_| _ = client.read().unwrap());
    assert!(a.is_revoked(&mut client) && b.is_revoked(&mut client));
    assert_eq!((items.value(&mut client), items.first), (json!({}), json!({"x": 1})));
}

#[test]
fn no_commit_is_delivered_once_a_clock_rule_has_lapsed() {
    let server = Server::start(&rules("{ doc: { read: 'now < root.until' } }"))
        .holding(json!({"until": 9e15}));
    let (mut reader, mut service) = (server.anonymous(), server.service());
    let mirror = reader.watch("doc");
    service.set("doc", "early").ok();
    service.set("until", now_seconds() * 1000.0 + 100.0).ok();
    eventually("the rule has lapsed", || !server.anonymous().get("doc").is_ok());
    service.set("doc", "late").ok();
    assert!(mirror.is_revoked(&mut reader));
    assert_eq!(mirror.value(&mut reader), "early");
}

#[test]
fn a_rule_that_overran_is_judged_again_when_what_it_had_read_changes() {
    let object =
        "{ items: { $id: { read: ({ root }) => { while (root.config.spin); return true; } } } }";
    let server =
        Server::start(&rules(object)).holding(json!({"config": {"spin": true}, "items": {"a": 1}}));
    let mut client = server.anonymous();
    let live = client.watch_query("items", json!({"limit": 5}));
    server.service().set("config/spin", false).ok();
    assert_eq!((live.value(&mut client), live.first), (json!({"a": 1}), json!({})));
}
