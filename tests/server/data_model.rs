use crate::harness::*;

#[test]
fn a_new_database_is_an_empty_object_and_so_is_a_removed_root() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    client.get("").is(json!({}));
    client.set("a", 1).ok();
    client.remove(json!([])).ok();
    client.get("/").is(json!({}));
    client.set("", 5).ok();
    client.get("").is(5);
    client.set("", Json::Null).ok();
    client.get("").is(json!({}));
}

#[test]
fn what_is_written_is_what_is_read_even_after_a_crash() {
    let text = r#"{"9":[],"10":{},"..":{"0":"a"},"__proto__":[1,null],"a.b@c.d":"é😀\u0000","a/b":[18446744073709551615,-9223372036854775808,0.1,-0.0,5e-324]}"#;
    let mut server = Server::start(OPEN);
    server
        .anonymous()
        .raw(&format!(r#"{{"requestId":1,"action":"set","path":["v"],"data":{text}}}"#))
        .ok();
    server.restart();
    let mut client = server.anonymous();
    client.get("v").ok();
    assert!(client.last_text.contains(text), "{}", client.last_text);
}

#[test]
fn null_means_absent() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    client.set("a", json!({"gone": null, "inner": {"gone": null}, "kept": 1})).ok();
    client.get("a").is(json!({"inner": {}, "kept": 1}));
    client.set("a/kept", Json::Null).ok();
    client.remove("no/such/path").ok();
    client.get("a/inner/x/y").is(Json::Null);
    client.get("").is(json!({"a": {"inner": {}}}));
}

#[test]
fn array_indexes_never_shift() {
    let server = Server::start(OPEN).holding(json!({"list": ["a", "b"]}));
    let mut client = server.anonymous();
    client.set(json!(["list", 2]), "c").ok();
    client.remove("list.0").ok();
    client.get("list").is(json!([null, "b", "c"]));
    client.remove("list.2").ok();
    client.get("list").is(json!([null, "b"]));
    client.get("list/length").is(Json::Null);
    client.set("list/5", "f").ok();
    client.get("list").is(json!({"1": "b", "5": "f"}));
}

#[test]
fn a_write_replaces_a_scalar_in_its_way_and_a_remove_does_not() {
    let server = Server::start(OPEN).holding(json!({"a": 1}));
    let mut client = server.anonymous();
    client.remove("a/b").ok();
    client.update("a", json!({"b": null})).ok();
    client.get("a").is(1);
    client.set("a/b/c", 2).ok();
    client.get("a").is(json!({"b": {"c": 2}}));
}

#[test]
fn update_replaces_named_children_only() {
    let server = Server::start(OPEN).holding(json!({"u": {"a": {"x": 1}, "b": 2, "c": 3}}));
    let mut client = server.anonymous();
    client.update("u", json!({"a": {"y": 1}, "b": null, "d/e": 4})).ok();
    client.get("u").is(json!({"a": {"y": 1}, "c": 3, "d/e": 4}));
    client.update("u/c", json!({".sv": {"increment": 2}})).ok();
    client.get("u/c").is(5);
    client.update("u", json!([1])).ok();
    client.get("u").is(json!([1]));
}

#[test]
fn a_string_path_splits_on_slashes_or_else_on_dots() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    client.set("mail/kim@example.com", 1).ok();
    client.set("x.y", 2).ok();
    client.get("/mail/kim@example.com/").is(1);
    client.get("").is(json!({"mail": {"kim@example.com": 1}, "x": {"y": 2}}));
    assert!(client.remove("mail//x").fails("bad_request").contains("empty"));
}

#[test]
fn server_values_are_resolved_before_rules_see_them() {
    let server = Server::start(&rules(
        "{ read: true, write: true, at: { validate: 'newData === now' }, n: { validate: 'newData <= 5' } }",
    ));
    let mut client = server.anonymous();
    let start_ms = (now_seconds() * 1000.0) as u64;
    let add = |n: i64| json!({".sv": {"increment": n}});
    client.update("", json!({"at": {".sv": "timestamp"}, "n": add(2)})).ok();
    assert!(client.get("at").ok().as_u64().unwrap() >= start_ms);
    client.batch(json!([["set", "n", add(1)], ["set", "n", add(2)]])).ok();
    client.set("n", add(1)).invalid();
    client.get("n").is(5);
    client.set("x", json!({".sv": "uuid"})).fails("bad_request");
}

#[test]
fn an_overflowing_increment_tells_only_a_reader_why() {
    let server = Server::start(&rules("{ open: { read: true, write: true } }"))
        .holding(json!({"open": 1e308, "secret": 1e308}));
    let mut client = server.anonymous();
    let huge = json!({".sv": {"increment": 1e308}});
    client.set("open", huge.clone()).fails("bad_request");
    client.set("secret", huge).denied();
}

#[test]
fn push_keys_sort_in_the_order_of_their_commits() {
    let server = Server::start(OPEN);
    let mut clients = [server.anonymous(), server.anonymous()];
    let keys: Vec<_> = (0..40).map(|n| clients[n % 2].push("log", n).ok()).collect();
    let log = clients[0].query("log", json!({}));
    assert_eq!(log.0["order"], json!(keys));
    assert_eq!(log.ok()[keys[7].as_str().unwrap()], 7);
}

#[test]
fn a_batch_is_one_commit_or_nothing() {
    let server = Server::start(&rules("{ read: true, open: { write: true } }"));
    let mut client = server.anonymous();
    let before = client.set("open/a", 1).rev();
    let message = client.batch(json!([["set", "open/a", 2], ["set", "closed", 2]])).denied();
    assert!(message.starts_with("batch: operation 1, set at /closed:"), "{message}");
    let reply = client.batch(
        json!([["set", "open/b", {"x": 1}], ["update", "open/b", {"y": 2}], ["remove", "open/a"]]),
    );
    assert_eq!(reply.rev(), before + 1);
    client.get("").is(json!({"open": {"b": {"x": 1, "y": 2}}}));
}

#[test]
fn expect_is_checked_after_permission_and_before_validate() {
    let server = Server::start(&rules(
        "{ n: { read: true, write: true, validate: 'newData > 0' }, blind: { write: true }, shown: { read: true } }",
    ));
    let mut client = server.anonymous();
    let mut swap = |path: &str, expect: Json, data: i64| {
        client.send_at("set", path, json!({"expect": expect, "data": data}))
    };
    swap("n", Json::Null, 1).ok();
    swap("n", Json::Null, 2).fails("conflict");
    swap("n", json!(1.0), 2).ok();
    swap("n", json!(9), -1).fails("conflict");
    swap("n", json!(2), -1).invalid();
    swap("shown", json!(9), 1).denied();
    assert!(swap("blind", Json::Null, 1).denied().contains("read access"));
    let ops = json!([{"action": "set", "path": "blind", "data": 1}, {"action": "remove", "path": "n", "expect": 1}]);
    client.send(json!({"action": "batch", "ops": ops})).fails("conflict");
    server.service().get("").is(json!({"n": 2}));
}
