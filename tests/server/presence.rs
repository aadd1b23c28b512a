//! Writes registered to run when a connection ends.

use crate::harness::*;

const RULES: &str = "module.exports = { read: true, online: { $uid: { write: 'admin.uid == $uid && !root.frozen' } } };";

fn on_disconnect(client: &mut Client, path: &str, data: Json) -> Reply {
    client.send(
        json!({"action": "onDisconnect", "ops": [{"action": "set", "path": path, "data": data}]}),
    )
}

#[test]
fn they_are_judged_when_registered_and_again_when_run() {
    let server = Server::start(RULES);
    let (mut kim, mut lee, mut service) =
        (server.user("kim"), server.user("lee"), server.service());
    on_disconnect(&mut kim, "online/lee", json!(false)).denied();
    on_disconnect(&mut kim, "online/kim", json!({".sv": "timestamp"})).ok();
    on_disconnect(&mut lee, "online/lee", json!(false)).ok();
    service.get("online").is(Json::Null);
    let left_ms = (now_seconds() * 1000.0) as u64;
    drop(kim);
    eventually("kim has left", || service.get("online/kim").ok().as_u64() >= Some(left_ms));

    service.set("frozen", true).ok();
    on_disconnect(&mut lee, "online/lee", json!(true)).denied();
    lee.auth(SERVICE_KEY).ok();
    on_disconnect(&mut lee, "online/lee", json!("as service")).ok();
    lee.auth(token("lee", json!({}))).ok();
    let mut server = server;
    server.restart();
    server.anonymous().get("online/lee").is(Json::Null);
}

#[test]
fn those_of_a_killed_server_run_once_when_it_starts_again() {
    let mut server = Server::start(RULES);
    let mut kim = server.user("kim");
    on_disconnect(&mut kim, "online/kim", json!({".sv": {"increment": 1}})).ok();
    for _ in 0..2 {
        server.restart();
        server.user("lee").get("online").is(json!({"kim": 1}));
    }
}

#[test]
fn cancelling_drops_only_what_lies_at_or_below_the_path() {
    let server = Server::start(RULES).holding(json!({"online": {"kim": {"a": {"x": 0}}}}));
    let mut kim = server.user("kim");
    on_disconnect(&mut kim, "online/kim/a/x/deep", json!(1)).ok();
    on_disconnect(&mut kim, "online/kim", json!({"a": {"x": 1, "y": 1}, "b": 1})).ok();
    kim.send_at("cancelDisconnect", "online/kim/a/x", json!({})).ok();
    drop(kim);
    let mut client = server.anonymous();
    eventually("kim has left", || client.get("online/kim/b").ok() == 1);
    client.get("online/kim").is(json!({"a": {"x": 0, "y": 1}, "b": 1}));
}
