use crate::harness::*;

fn birds() -> Json {
    json!({"birds": {
        "wren": {"grams": 10, "by": "kim", "tags": ["small"], "nest": {"eggs": 6}},
        "crow": {"grams": 500, "by": "lee", "tags": ["loud"], "nest": {"eggs": 4}},
        "swan": {"grams": 9000, "by": "kim"},
        "rook": {"grams": 500, "by": "kim", "tags": ["loud"]},
    }})
}

#[test]
fn a_query_filters_orders_and_pages() {
    let server = Server::start(OPEN).holding(birds());
    let mut client = server.anonymous();
    client.query("birds", json!({})).lists(&["crow", "rook", "swan", "wren"]);
    client
        .query("birds", json!({"query": "child.tags.includes(vars.tag)", "vars": {"tag": "loud"}}))
        .lists(&["crow", "rook"]);
    client.query("nothing", json!({})).is(json!({}));

    let mut page = |after: &Json| {
        client.query("birds", json!({"orderBy": "grams", "desc": true, "limit": 2, "after": after}))
    };
    let first = page(&Json::Null);
    first.lists(&["swan", "rook"]);
    let second = page(&first.0["cursor"]);
    second.lists(&["crow", "wren"]);
    assert_eq!(second.0.get("cursor"), None);
}

#[test]
fn child_path_narrows_what_is_judged_tested_and_returned() {
    let server =
        Server::start(&rules("{ birds: { $id: { nest: { read: true } } } }")).holding(birds());
    let mut client = server.anonymous();
    let reply = client
        .query("birds", json!({"childPath": "nest", "query": "child.eggs > 1", "orderBy": "eggs"}));
    reply.lists(&["crow", "wren"]);
    assert_eq!(reply.ok()["wren"], json!({"nest": {"eggs": 6}}));
    client
        .query("birds", json!({"childPath": ["nest", "eggs"], "orderBy": "$value", "desc": true}))
        .lists(&["wren", "crow"]);
    client.query("birds", json!({})).denied();
    client.query("birds", json!({"childPath": "grams"})).denied();
}

#[test]
fn rules_filter_before_the_limit_and_leave_no_trace_in_the_cursor() {
    let server = Server::start(&rules("{ birds: { $id: { read: 'data.by == admin.uid' } } }"))
        .holding(birds());
    let reply = server.user("lee").query("birds", json!({"limit": 1}));
    reply.lists(&["crow"]);
    assert_eq!(reply.0.get("cursor"), None);
    server.user("kim").query("birds", json!({"limit": 1})).lists(&["rook"]);
    server.anonymous().query("birds", json!({})).is(json!({}));
}

#[test]
fn a_bad_query_is_refused_by_name() {
    let server = Server::start(OPEN).holding(birds());
    let mut client = server.anonymous();
    for (members, named) in [
        (json!({"query": "root.secret"}), "root"),
        (json!({"query": "child.grams = 1"}), "assign"),
        (json!({"vars": [1]}), "vars"),
        (json!({"limit": 0}), "limit"),
        (json!({"after": "nonsense"}), "cursor"),
        (json!({"orderBy": 5}), "orderBy"),
    ] {
        let message = client.query("birds", members).fails("bad_request");
        assert!(message.starts_with("query at /birds:") && message.contains(named), "{message}");
    }
    client.query("birds", json!({"query": " ".repeat(4097)})).fails("too_large");
    client.query("birds", json!({"query": "(".repeat(4000)})).fails("too_large");
}

#[test]
fn an_index_never_changes_an_answer() {
    let values = json!([
        null,
        false,
        true,
        -1,
        0,
        1,
        1.5,
        2,
        9007199254740993_u64,
        "",
        "1",
        "2",
        "a",
        [],
        [1],
        ["a"],
        {}
    ]);
    let values = values.as_array().unwrap();
    let items: Json = values
        .iter()
        .cycle()
        .take(50)
        .zip(0..)
        .map(|(v, n)| (format!("k{n}"), json!({"v": v})))
        .collect();
    let server = Server::start(&rules("{ read: true, indexed: { index: ['v'] } }"))
        .holding(json!({"indexed": items, "plain": items}));
    let mut client = server.anonymous();
    let mut matches = 0;
    for operator in ["===", "==", "<", "<=", ">", ">=", "!="] {
        for constant in values {
            for mut members in [json!({}), json!({"orderBy": "v", "desc": true, "limit": 7})] {
                members["query"] = format!("child.v {operator} vars.c").into();
                members["vars"] = json!({"c": constant});
                let (plain, indexed) = (
                    client.query("plain", members.clone()),
                    client.query("indexed", members.clone()),
                );
                assert_eq!(
                    (&indexed.0["order"], &indexed.0["cursor"]),
                    (&plain.0["order"], &plain.0["cursor"]),
                    "{members}"
                );
                matches += plain.ok().as_object().unwrap().len();
            }
        }
    }
    assert!(matches > 1000, "{matches}");
}

#[test]
fn an_indexed_query_judges_only_the_items_that_it_needs() {
    // The rule stops granting after 200 runs, so a scan of all 2,000 would lose the last ones.
    let file = "let runs = 0; module.exports = { items: { index: ['n'], $id: { read: () => ++runs < 200 } } };";
    let items: Json = (0..2000).map(|n| (n.to_string(), json!({"n": n}))).collect();
    let server = Server::start(file).holding(json!({"items": items}));
    let mut client = server.anonymous();
    client
        .query("items", json!({"orderBy": "n", "desc": true, "limit": 2}))
        .lists(&["1999", "1998"]);
    client.query("items", json!({"query": "child.n == 1500"})).lists(&["1500"]);
    client
        .query("items", json!({"query": "child.n >= 1700 && child.n < 1702"}))
        .lists(&["1700", "1701"]);
    let top = client.watch_query("items", json!({"orderBy": "n", "desc": true, "limit": 1}));
    (1990..2000).rev().for_each(|n| _ = server.service().remove(format!("items/{n}")).ok());
    assert_eq!(top.value(&mut client), json!({"1989": {"n": 1989}}));
}

#[test]
fn a_slow_unindexed_query_names_its_index_once() {
    let items: Json = (0..6000).map(|n| (n.to_string(), json!({"age": n}))).collect();
    let server = Server::start(OPEN).holding(json!({"people": items}));
    for _ in 0..3 {
        server.anonymous().query("people", json!({"orderBy": "age", "limit": 1})).lists(&["0"]);
    }
    assert_eq!(server.log().matches(r#"add index: ["age"]"#).count(), 1, "{}", server.log());
}

#[test]
fn a_long_scan_holds_up_neither_writers_nor_other_readers() {
    let file = "module.exports = { quick: { read: true, write: true },
        slow: { $id: { read: () => { let n = 0; while (n < 20000) n++; return true; } } } };";
    let items: Json = (0..50_000).map(|n| (n.to_string(), json!(1))).collect();
    let server = Server::start(file).holding(json!({"slow": items}));
    let mut scanners: Vec<_> = (0..4).map(|_| server.anonymous()).collect();
    for (scanner, action) in scanners.iter_mut().zip(["query", "subscribe"].iter().cycle()) {
        scanner.post(json!({"action": action, "path": "slow", "orderBy": "$value", "limit": 1}));
    }
    let mut client = server.anonymous();
    for n in 0..50 {
        client.set("quick", n).ok();
        client.get("quick").is(n);
    }
    for scanner in scanners {
        scanner.socket.get_ref().set_nonblocking(true).unwrap();
        assert!(scanner.socket.get_ref().peek(&mut [0]).is_err(), "the scans take minutes");
    }
}

#[test]
fn a_live_query_tells_of_items_that_enter_leave_or_become_unreadable() {
    let object = "{ birds: { $id: { read: '!root.banned?.[data.by]' } } }";
    let server = Server::start(&rules(object)).holding(birds());
    let (mut client, mut service) = (server.anonymous(), server.service());
    let live = client.watch_query(
        "birds",
        json!({"childPath": "", "query": "child.grams > 100", "orderBy": "grams", "limit": 2}),
    );
    let mut changes_after = |path: &str, data: Json| {
        let seen = live.events(&mut client).len();
        service.set(path, data).ok();
        let events = live.events(&mut client);
        let changes =
            events[seen..].iter().flat_map(|event| event["changes"].as_array().unwrap().clone());
        changes.map(|change| json!([change["path"], !change["data"].is_null()])).collect::<Json>()
    };
    assert_eq!(changes_after("birds/swan/grams", json!(9001)), json!([]));
    assert_eq!(changes_after("birds/crow/grams", json!(501)), json!([[["crow", "grams"], true]]));
    assert_eq!(
        changes_after("birds/rook/grams", json!(1)),
        json!([[["rook"], false], [["swan"], true]])
    );
    assert_eq!(
        changes_after("birds/wren/grams", json!(200)),
        json!([[["swan"], false], [["wren"], true]])
    );
    assert_eq!(changes_after("banned/kim", json!(true)), json!([[["wren"], false]]));
}

#[test]
fn an_unindexed_window_refills_past_its_reserve() {
    let items: Json = (0..1200).map(|n| (n.to_string(), json!(n))).collect();
    let server = Server::start(OPEN).holding(json!({"queue": items}));
    let mut client = server.anonymous();
    let head = client.watch_query("queue", json!({"orderBy": "$value", "limit": 1}));
    client.update("queue", (0..1100).map(|n| (n.to_string(), Json::Null)).collect::<Json>()).ok();
    assert_eq!(head.value(&mut client), json!({"1100": 1100}));
}
