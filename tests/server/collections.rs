//! `collection()`: records, field rules, and filtered or all-or-nothing reads.

use crate::harness::*;

const OWNED: &str =
    "read: 'data.by == admin.uid || data.public', create: 'newData.by == admin.uid',
    update: 'data.by == admin.uid && newData.by == data.by', delete: 'data.by == admin.uid'";

fn notes() -> Json {
    json!({"notes": {"a": {"by": "kim", "n": 1}, "b": {"by": "lee", "n": 2}, "c": {"by": "lee", "n": 3, "public": true}}})
}

fn staff_server() -> Server {
    let object = "{ org: larch.collection({ read: 'admin.uid', create: true, update: true, delete: true, fields: {
        pay: { read: 'admin.claims.hr', write: 'admin.claims.hr' },
        title: { write: 'admin.claims.hr' },
    } }, { index: ['pay'] }), read: 'admin.claims.boss', write: 'admin.claims.boss' }";
    let staff = json!({"org": {"ana": {"name": "Ana", "pay": 9, "title": "chief"}, "bo": {"name": "Bo", "pay": 1}}});
    Server::start(&rules(object)).holding(staff)
}

#[test]
fn a_write_is_a_create_update_or_delete_by_the_record_before_and_after() {
    let object = "{ notes: larch.collection({ create: `key == 'new'`, update: `key == 'a'`, delete: `key == 'b'` }) }";
    let server = Server::start(&rules(object)).holding(notes());
    let mut client = server.anonymous();
    client.set("notes/new/deep/down", 1).ok();
    client.set("notes/new/deep/down", 2).denied();
    client.remove("notes/a/n").ok();
    client.remove("notes/a").denied();
    client.batch(json!([["remove", "notes/b"], ["set", "notes/b", {}]])).denied();
    client.set("notes/b", Json::Null).ok();
    client.get("notes/a").denied();
}

#[test]
fn a_write_at_the_collection_is_judged_for_each_record() {
    let server = Server::start(&rules(&format!("{{ notes: larch.collection({{ {OWNED} }}) }}")))
        .holding(notes());
    let mut kim = server.user("kim");
    kim.update("notes", json!({"a": null, "d": {"by": "kim"}})).ok();
    kim.update("notes", json!({"e": {"by": "kim"}, "b": null})).denied();
    assert_eq!(
        kim.set("notes", json!({"d": {"by": "kim"}})).denied(),
        "set at /notes: no rule grants it"
    );
    kim.remove("notes").denied();
    kim.update("notes", json!({})).denied();
    kim.set("", json!({})).denied();
    server.service().set("notes", json!({"d": {"by": "kim"}})).ok();
    kim.set("notes", json!([{"by": "kim"}])).denied();
    kim.set("notes", 5).denied();
    kim.set("notes", json!({"e": {"by": "kim"}})).ok();
    kim.remove("notes").ok();
    kim.set("notes", json!({})).denied();
}

#[test]
fn denied_records_are_left_out_of_gets_queries_and_subscriptions() {
    let server = Server::start(&rules(&format!("{{ notes: larch.collection({{ {OWNED} }}) }}")))
        .holding(notes());
    let (mut kim, mut lee) = (server.user("kim"), server.user("lee"));
    kim.get("notes").is(json!({"a": notes()["notes"]["a"], "c": notes()["notes"]["c"]}));
    kim.get("notes/b/n").denied();
    kim.query("notes", json!({"orderBy": "n", "desc": true})).lists(&["c", "a"]);
    let (all, one) = (kim.watch("notes"), kim.watch("notes/c"));
    lee.set("notes/b/n", 20).ok();
    assert!(all.events(&mut kim).is_empty());
    lee.update("notes/c", json!({"public": false, "n": 30})).ok();
    assert_eq!(all.value(&mut kim), json!({"a": notes()["notes"]["a"]}));
    assert!(one.is_revoked(&mut kim));
}

#[test]
fn reject_fails_the_read_unless_that_would_reveal_contents() {
    let object = format!("{{ notes: larch.collection({{ {OWNED}, onDeniedRead: 'reject' }}) }}");
    let server = Server::start(&rules(&object)).holding(notes());
    let mut kim = server.user("kim");
    assert!(kim.get("notes").denied().contains("/notes/b"));
    assert!(kim.query("notes", json!({})).denied().contains("/notes/b"));
    kim.query("notes", json!({"query": "child.n == 2"})).lists(&[]);
    kim.query("notes", json!({"orderBy": "n"})).lists(&["a", "c"]);
    let first = kim.watch_query("notes", json!({"limit": 1}));
    kim.remove("notes/a").ok();
    assert!(first.is_revoked(&mut kim));
}

#[test]
fn a_hidden_field_is_invisible_to_every_kind_of_read_under_any_grant() {
    let server = staff_server();
    let mut boss = server.user_with("kim", json!({"boss": true}));
    let visible = json!({"ana": {"name": "Ana", "title": "chief"}, "bo": {"name": "Bo"}});
    boss.get("").is(json!({"org": visible}));
    boss.get("org/ana/pay").is(Json::Null);
    boss.query("org", json!({"query": "child.pay > 5"})).lists(&[]);
    boss.query("org", json!({"orderBy": "pay", "limit": 1})).lists(&["ana"]);
    boss.query("org", json!({"childPath": "pay"})).lists(&[]);
    boss.query("org/bo", json!({})).lists(&["name"]);
    boss.query("", json!({"query": "child.bo.pay"})).lists(&[]);
    boss.send_at(
        "set",
        "org/bo",
        json!({"data": {"name": "B"}, "expect": {"name": "Bo", "pay": 1}}),
    )
    .fails("conflict");
    boss.send_at("set", "org/bo", json!({"data": {"name": "Bo"}, "expect": {"name": "Bo"}})).ok();

    let mirrors = ["", "org", "org/bo", "org/bo/pay"].map(|path| boss.watch(path));
    server.user_with("lee", json!({"hr": true})).set("org/bo/pay", 2).ok();
    assert!(mirrors.iter().all(|mirror| mirror.events(&mut boss).is_empty()));
    boss.auth(token("kim", json!({"boss": true, "hr": true}))).ok();
    assert_eq!(mirrors[0].value(&mut boss)["org"]["bo"]["pay"], 2);
    assert_eq!(mirrors[3].value(&mut boss), 2);
}

#[test]
fn a_hidden_field_survives_a_write_that_does_not_know_of_it() {
    let server = staff_server();
    let (mut boss, mut service) =
        (server.user_with("kim", json!({"boss": true})), server.service());
    boss.set("org/bo", json!({"name": "1"})).ok();
    boss.update("org", json!({"bo": {"name": "2"}})).ok();
    boss.batch(json!([["remove", "org/bo"], ["set", "org/bo/name", "3"]])).ok();
    boss.set("org/bo", "scalar").denied();
    boss.set("", json!({"org": {"bo": {"name": "4"}}})).ok();
    service.get("org").is(json!({"bo": {"name": "4", "pay": 1}}));
    boss.remove("org/bo").ok();
    service.get("org").is(json!({}));
}

#[test]
fn a_guarded_field_may_be_repeated_only_by_someone_who_can_read_it() {
    let server = staff_server();
    let mut boss = server.user_with("kim", json!({"boss": true}));
    boss.update("org/ana", json!({"name": "Anna", "title": "chief"})).ok();
    assert!(boss.set("org/ana/title", "intern").denied().contains("/org/ana/title"));
    boss.set("org/ana", json!({"name": "Anna"})).denied();
    boss.set("", json!({"org": {"cy": {"title": "chief"}}})).denied();
    let [right, wrong] = [9, 8].map(|guess| boss.set("org/ana/pay", guess).denied());
    assert_eq!(right, wrong);
    boss.remove("org/ana/pay").denied();
    boss.update("org/nobody", json!({"name": "x", "pay": null})).denied();
}

#[test]
fn path_rules_still_apply_inside_a_collection() {
    let object = format!(
        "{{ notes: larch.collection({{ {OWNED} }}, {{ $id: {{ validate: 'newData.n > 0', likes: {{ read: true }} }} }}) }}"
    );
    let server = Server::start(&rules(&object)).holding(notes());
    let mut kim = server.user("kim");
    kim.set("notes/a/n", 0).invalid();
    kim.get("notes/b/likes").is(Json::Null);
}

#[test]
fn many_records_under_a_script_rule_are_each_judged() {
    let object = "{ notes: larch.collection({ read: ({ data }) => { const { n } = data; return n % 3 == 0; },
        create: ({ newData }) => { const { n } = newData; return n != 2999; } }) }";
    let records =
        |count: u32| (0..count).map(|n| (n.to_string(), json!({"n": n}))).collect::<Json>();
    let server = Server::start(&rules(object));
    let mut client = server.anonymous();
    client.set("notes", records(3000)).denied();
    client.set("notes", records(2999)).ok();
    assert_eq!(client.get("notes").ok().as_object().unwrap().len(), 1000);
}
