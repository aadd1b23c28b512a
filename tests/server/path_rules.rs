//! Read, write and validate rules on paths. Every test runs on both tiers.

use crate::harness::*;

fn on_both_tiers(object: &str, data: Json, test: impl Fn(&Server)) {
    for engine in ["auto", "js"] {
        test(
            &Server::start_with(&rules(object), &["--rules-engine", engine]).holding(data.clone()),
        );
    }
}

#[test]
fn nothing_is_allowed_until_a_rule_grants_it() {
    on_both_tiers("{ other: { read: true, write: true } }", json!({"a": 1}), |server| {
        let mut kim = server.user("kim");
        assert_eq!(kim.get("a").denied(), "get at /a: no rule grants it");
        kim.get("").denied();
        kim.set("a", 2).denied();
        kim.update("a", json!({"b": 2})).denied();
        kim.push("a", 2).denied();
        kim.remove("a").denied();
        kim.query("a", json!({})).denied();
        kim.send_at("subscribe", "a", json!({})).denied();
        server.service().get("a").is(1);
    });
}

#[test]
fn a_grant_cascades_down_and_a_refusal_does_not() {
    let object = "{
        open: { read: 'true', diary: { read: 'false' } },
        shut: { read: 'false', $id: { motto: { read: 'true' }, phone: { read: 'admin.uid == $id' } } },
    }";
    let data = json!({"open": {"diary": "x"}, "shut": {"kim": {"motto": "m", "phone": 1}}});
    on_both_tiers(object, data, |server| {
        let (mut kim, mut lee) = (server.user("kim"), server.user("lee"));
        lee.get("open/diary").is("x");
        lee.get("shut/kim/motto").is("m");
        lee.get("shut/kim/phone").denied();
        kim.get("shut/kim/phone").is(1);
        kim.get("shut/kim").denied();
    });
}

#[test]
fn the_depth_of_the_target_decides_which_write_rules_count() {
    let object = "{ library: { write: `admin.claims.job == 'director'`, shelves: {
        write: `admin.claims.job == 'librarian'`,
        $shelf: { write: 'admin.uid == data.keeper', validate: 'newData.label && newData.books >= 0' },
    } } }";
    let shelf = json!({"keeper": "kim", "label": "poems", "books": 3});
    on_both_tiers(object, json!({"library": {"shelves": {"s": shelf}}}), |server| {
        let mut director = server.user_with("ana", json!({"job": "director"}));
        let mut librarian = server.user_with("lee", json!({"job": "librarian"}));
        let mut keeper = server.user("kim");
        keeper.set("library/shelves/s", shelf.clone()).ok();
        keeper.set("library/shelves/t", shelf.clone()).denied();
        keeper.set("library/shelves", json!({"s": shelf})).denied();
        keeper.update("library/shelves", json!({"s": shelf})).denied();
        librarian.set("library/shelves", json!({"s": shelf})).ok();
        librarian.set("library", json!({})).denied();
        librarian.set("library/shelves", json!({"s": shelf, "t": {"books": 1}})).invalid();
        director.set("library", json!({"shelves": {"s": {"label": "x", "books": -1}}})).invalid();
        director.set("library", json!({"shelves": {"s": shelf}})).ok();
        director.get("library/shelves/s").denied();
    });
}

#[test]
fn exact_and_wildcard_must_both_grant_but_only_the_exact_one_validates() {
    let object = "{
        bees: { read: true, write: 'admin.claims.beekeeper', validate: 'newData.hives > 0' },
        $rest: { read: 'admin.claims.inspector', write: 'admin.uid != null', validate: 'false' },
    }";
    on_both_tiers(object, json!({}), |server| {
        let mut keeper = server.user_with("kim", json!({"beekeeper": true}));
        let mut inspector = server.user_with("lee", json!({"inspector": true}));
        keeper.get("bees").denied();
        inspector.get("bees").ok();
        inspector.set("bees", json!({"hives": 1})).denied();
        keeper.set("bees", json!({"hives": 1})).ok();
        keeper.set("wasps", json!({"hives": 1})).invalid();
    });
}

#[test]
fn the_validate_rule_whose_first_differing_segment_is_exact_wins() {
    let object = "{ write: true, 'a.$y': { validate: 'newData == 1' }, '$x.b': { validate: 'newData == 2' } }";
    on_both_tiers(object, json!({}), |server| {
        let mut client = server.anonymous();
        client.set("a/b", 1).ok();
        client.set("a/b", 2).invalid();
        client.set("c/b", 2).ok();
    });
}

#[test]
fn data_is_the_value_at_the_rules_own_level() {
    let object = "{ $song: {
        demo: { read: 'admin.uid == data.by' },
        released: { write: '!data' },
        plays: { write: true, validate: 'newData >= data' },
    } }";
    let data = json!({"s": {"by": "kim", "demo": {"by": "lee"}, "plays": 5}});
    on_both_tiers(object, data, |server| {
        server.user("kim").get("s/demo").denied();
        let mut lee = server.user("lee");
        lee.get("s/demo").ok();
        lee.set("s/released", 1999).ok();
        lee.set("s/released", 2000).denied();
        lee.set("s/plays", 6).ok();
        lee.set("s/plays", 5).invalid();
    });
}

#[test]
fn validate_runs_at_every_prefix_and_inside_the_value_but_not_on_siblings() {
    let object = "{ write: true, validate: 'newData.frozen !== true', people: { $id: {
        validate: 'newData.name && newData.name.length <= 5',
        age: { validate: 'newData >= 18 && newData <= 99' },
        mail: { validate: `newData.includes('@')` },
    } } }";
    on_both_tiers(object, json!({"people": {"old": {"name": "ana", "age": 7}}}), |server| {
        let mut client = server.anonymous();
        client.set("frozen", true).invalid();
        client.set("people/new/age", 30).invalid();
        let message =
            client.set("", json!({"people": {"x": {"name": "kim", "mail": 5}}})).invalid();
        assert_eq!(message, "set at /: the value at /people/x/mail is not valid");
        client.update("people/old", json!({"mail": "a@b"})).ok();
        client.update("people/old", json!({"age": 7})).invalid();
        client.set("people/old/name", "too long").invalid();
    });
}

#[test]
fn remove_runs_no_validate_rule_and_a_null_does() {
    let object = "{ write: true, $id: { name: { validate: 'newData != null' } } }";
    on_both_tiers(object, json!({"a": {"name": "x"}}), |server| {
        let mut client = server.anonymous();
        client.set("a/name", Json::Null).invalid();
        client.update("a", json!({"name": null})).invalid();
        client.remove("a/name").ok();
    });
}

#[test]
fn arrays_are_validated_whole_and_by_element() {
    let object = r"{ write: true, route: {
        validate: 'Array.isArray(newData) && newData.length <= 3',
        0: { read: true, validate: `newData == 'HOME'` },
        $stop: { validate: '/^[a-z]{3}$/i.test(newData)' },
    } }";
    on_both_tiers(object, json!({}), |server| {
        let mut client = server.anonymous();
        client.update("route", json!(["HOME", "OSL"])).ok();
        client.set("route", json!(["OSL"])).invalid();
        client.set("route", json!(["HOME", "toolong"])).invalid();
        client.set("route", json!({"0": "HOME"})).invalid();
        client.set(json!(["route", 2]), "lis").ok();
        client.set(json!(["route", 3]), "rom").invalid();
        client.get("route.0").is("HOME");
        client.get("route.1").denied();
    });
}

#[test]
fn of_two_rules_under_one_key_only_the_last_exists() {
    on_both_tiers(
        "{ write: true, n: { validate: 'newData > 5', validate: 'newData < 9' } }",
        json!({}),
        |server| {
            server.anonymous().set("n", 1).ok();
            server.anonymous().set("n", 9).invalid();
        },
    );
}

#[test]
fn replacing_an_ancestor_takes_a_grant_at_that_ancestor() {
    let data = json!({"scalar": 1, "list": ["a"]});
    on_both_tiers("{ $top: { $key: { write: true } } }", data, |server| {
        let mut client = server.anonymous();
        client.set("scalar/x", 1).denied();
        client.update("scalar/x", json!({"y": 1})).denied();
        client.set("list/x", 1).denied();
        client.push("list", 1).denied();
        client.batch(json!([["remove", "list/0"], ["set", "list/1", "b"]])).denied();
        client.batch(json!([["set", "list/1", "b"], ["set", "list/2", "c"]])).ok();
        client.remove("scalar/x").ok();
        client.set("missing/x/y", 1).ok();
        server
            .service()
            .get("")
            .is(json!({"scalar": 1, "list": ["a", "b", "c"], "missing": {"x": {"y": 1}}}));
    });
}

#[test]
fn a_batch_is_judged_against_one_before_and_one_after() {
    let object = "{ $account: {
        write: 'root.open',
        validate: 'newRoot.a + newRoot.b == root.a + root.b',
    }, open: { validate: true } }";
    on_both_tiers(object, json!({"open": true, "a": 5, "b": 5}), |server| {
        let mut client = server.anonymous();
        client.set("a", 4).invalid();
        client.batch(json!([["set", "open", false], ["set", "a", 4], ["set", "b", 6]])).ok();
        client.batch(json!([["set", "open", true], ["set", "a", 5], ["set", "b", 5]])).denied();
    });
}

#[test]
fn a_rule_that_throws_grants_nothing_and_a_deeper_one_still_may() {
    let object = "{ read: 'admin.claims.root', a: { read: () => { throw 1; }, b: { read: async () => 'yes' } } }";
    on_both_tiers(object, json!({}), |server| {
        server.anonymous().get("a").denied();
        server.anonymous().get("a/b").ok();
    });
}

#[test]
fn a_missing_identity_matches_nothing_and_data_inherits_nothing() {
    let object = "{
        docs: { $id: { read: 'admin.uid == data.owner || admin.claims.team === data.team' } },
        club: { $name: { read: 'root.members[$name]' } },
        guests: { read: 'admin.uid == null' },
    }";
    on_both_tiers(
        object,
        json!({"docs": {"d": {"text": 1}}, "members": {"kim": true}}),
        |server| {
            server.anonymous().get("docs/d").denied();
            server.user("kim").get("docs/d").denied();
            server.anonymous().get("guests").ok();
            server.anonymous().get("club/kim").ok();
            for inherited in ["constructor", "toString", "__proto__"] {
                server.anonymous().get(json!(["club", inherited])).denied();
            }
        },
    );
}

#[test]
fn admin_describes_the_request_and_the_token() {
    let object = "{
        request: { read: `admin.ip == '127.0.0.1' && admin.url == '/ws?room=a%20b' && admin.urlParams.room == 'a b'
            && admin.userAgent == 'probe' && admin.referer == 'http://app/' && admin.cookies.theme == 'dark'` },
        user: { read: `admin.username == 'Kim' && Object.keys(admin.claims).join() == 'plan,username'` },
        nobody: { read: 'admin.claims === undefined && admin.username === undefined' },
    }";
    on_both_tiers(object, json!({}), |server| {
        let headers =
            [("user-agent", "probe"), ("referer", "http://app/"), ("cookie", "a=1; theme=dark")];
        let mut client = Client::connect_to(server.port, "/ws?room=a%20b", &headers);
        client.get("request").ok();
        client.get("nobody").ok();
        client
            .auth(token("kim", json!({"username": "Kim", "plan": "pro", "iss": "x", "aud": "y"})))
            .ok();
        client.get("user").ok();
        server.anonymous().get("request").denied();
    });
}

#[test]
fn a_denial_shows_its_trace_only_to_operators() {
    let file = "module.exports = {\n  read: 'admin.claims.secretWord',\n  $id: {\n    read: 'admin.uid == $id',\n  },\n};";
    let server = Server::start_with(file, &["--log", "debug"]);
    let mut client = server.anonymous();
    client.get(json!(["a\nforged line"])).denied();
    assert!(!client.last_text.contains("secretWord") && !client.last_text.contains("trace"));
    server.await_log(r"read rule of /$id (line 4) at /a\nforged line was false");

    let reply = Server::start_with(file, &["--dev"]).anonymous().get("a");
    let [first, second] = reply.0["trace"].as_array().unwrap().as_slice() else {
        panic!("{reply:?}")
    };
    assert_eq!((&first["line"], &first["result"]), (&json!(2), &json!("threw")));
    assert!(first["error"].as_str().unwrap().contains("TypeError"), "{first}");
    let expected = json!({"path": ["a"], "pattern": "/$id", "rule": "read", "line": 4, "source": "admin.uid == $id", "result": "false"});
    assert_eq!(*second, expected);
}
