//! `larch explain` and `larch test`, and the ready rule sets.

use std::path::Path;

use crate::harness::{Json, Server, json, rules};

/// Whether it succeeded, and all that it printed.
pub fn run(folder: &Server, arguments: &[&str]) -> (bool, String) {
    let output = folder.command(arguments).output().unwrap();
    assert!(matches!(output.status.code(), Some(0..=2)), "it crashed: {output:?}");
    (output.status.success(), String::from_utf8([output.stderr, output.stdout].concat()).unwrap())
}

const RULES: &str = "{
  rooms: { $room: {
    read: 'data.members[admin.uid]',
    write: 'admin.claims.role == \"host\"',
    topic: { read: ({ admin }) => admin.ip === '10.0.0.7', validate: 'newData.length < 9' },
  } },
  notes: larch.collection({ read: 'data.by == admin.uid', create: 'now < 5 && admin.uid != null' }),
}";

fn folder() -> Server {
    let folder = Server::new();
    folder.write_rules(rules(RULES));
    std::fs::write(folder.path("data.json"), data().to_string()).unwrap();
    folder
}

fn data() -> Json {
    json!({ "rooms": { "tea": { "topic": "Oolong", "members": { "kim": true } } }, "notes": { "a": { "by": "kim" }, "b": { "by": "lee" } } })
}

fn explain(folder: &Server, arguments: &[&str]) -> (bool, String) {
    run(folder, &[&["explain", "--rules", "rules.js", "--data", "data.json"], arguments].concat())
}

#[track_caller]
fn explanation(folder: &Server, arguments: &[&str]) -> Json {
    let (_, said) = explain(folder, &[&["--json"], arguments].concat());
    serde_json::from_str(&said).unwrap_or_else(|_| panic!("{said}"))
}

#[test]
fn explain_shows_every_level() {
    let folder = folder();
    let expected = r#"set at /rooms/tea/topic

/
  no rule
/rooms
  no rule
/rooms/tea
  false    write of /rooms/$room, line 5, $room = "tea"
           admin.claims.role == "host"
/rooms/tea/topic
  skipped  validate of /rooms/$room/topic, line 6, $room = "tea"
           newData.length < 9

denied (permission_denied): no rule grants it
"#;
    assert_eq!(
        explain(&folder, &["--uid", "kim", "set", "rooms/tea/topic", "\"x\""]),
        (true, expected.into())
    );

    let read = explanation(
        &folder,
        &["--origin", r#"{"ip":"10.0.0.7"}"#, "get", r#"["rooms","none","topic"]"#],
    );
    assert_eq!(json!([read["allowed"], read["code"], read["data"]]), json!([true, null, null]));
    let room = &read["levels"][2];
    assert_eq!(room["path"], json!(["rooms", "none"]));
    assert_eq!(room["rules"][0]["wildcards"], json!({ "$room": "none" }));
    assert_eq!(room["rules"][0]["result"], "threw");
    assert!(room["rules"][0]["error"].as_str().unwrap().starts_with("TypeError"));

    let removal = explanation(&folder, &["--uid", "kim", "remove", "notes"]);
    assert_eq!(
        removal["levels"][2],
        json!({ "path": ["notes", "a"], "rules": [], "missing": "delete" })
    );
    assert_eq!(
        explanation(&folder, &["--uid", "kim", "--now", "4", "push", "notes", "-1"])["allowed"],
        true
    );
    assert_eq!(explanation(&folder, &["--service", "remove", "notes"])["allowed"], true);
}

#[test]
fn explain_gives_the_servers_verdict() {
    let (folder, server) = (folder(), Server::start(&rules(RULES)));
    let claims = json!({ "role": "host" });
    let mut kim = server.user_with("kim", claims.clone());
    for request in [
        json!({ "action": "get", "path": "notes" }),
        json!({ "action": "get", "path": "notes/b" }),
        json!({ "action": "query", "path": "rooms", "childPath": "topic" }),
        json!({ "action": "subscribe", "path": "rooms/tea" }),
        json!({ "action": "set", "path": "rooms/tea/topic", "data": "Lapsang Souchong" }),
        json!({ "action": "set", "path": "rooms/tea/topic", "data": "Pu", "expect": "Mate" }),
        json!({ "action": "update", "path": "rooms/tea", "data": { "topic": "Pu" } }),
        json!({ "action": "batch", "ops": [{ "action": "remove", "path": "rooms/tea" }, { "action": "remove", "path": "notes/a" }] }),
    ] {
        server.service().set("", data()).ok();
        let reply = kim.send(request.clone()).0;
        let told = explanation(
            &folder,
            &["--uid", "kim", "--claims", &claims.to_string(), &request.to_string()],
        );
        assert_eq!(
            json!([told["code"], told["data"]]),
            json!([reply["code"], reply["data"]]),
            "{request}"
        );
    }
}

#[test]
fn explain_refuses_what_it_cannot_judge() {
    let folder = folder();
    for (arguments, cause) in [
        (&["get"][..], "give a path"),
        (&["get", "a//b"], "a key cannot be empty"),
        (&["get", "a", "1"], "takes no `data`"),
        (&["set", "a"], "`data` is missing"),
        (&["set", "a", "word"], "a string needs its quotes"),
        (&["query", "a", "child ==="], "not a valid request"),
        (&[r#"{"action":"auth","token":"x"}"#], "no rule judges `auth`"),
        (&["--uid", "kim", "--claims", "[]", "get", "a"], "`claims` must be an object"),
    ] {
        let (succeeded, said) = explain(&folder, arguments);
        assert!(!succeeded && said.contains(cause), "{arguments:?}: {said}");
    }
}

#[test]
fn a_long_explanation_keeps_the_rule_that_denied() {
    let folder = folder();
    folder.write_rules(rules(
        "{ list: larch.collection({ read: 'data < 1500', onDeniedRead: 'reject' }) }",
    ));
    std::fs::write(
        folder.path("data.json"),
        json!({ "list": (0..1501).collect::<Vec<_>>() }).to_string(),
    )
    .unwrap();
    let told = explanation(&folder, &["get", "list"]);
    assert_eq!(told["omitted"], 501);
    assert_eq!(told["levels"].as_array().unwrap().last().unwrap()["rules"][0]["result"], "false");
}

fn test(folder: &Server, file: impl AsRef<[u8]>, flags: &[&str]) -> (bool, String) {
    std::fs::write(folder.path("cases.json"), file).unwrap();
    run(folder, &[&["test", "cases.json"], flags].concat())
}

fn cases(cases: &Json) -> String {
    json!({ "rules": "rules.js", "data": data(), "callers": { "kim": { "uid": "kim" } }, "cases": cases }).to_string()
}

#[test]
fn test_lists_unreached_rules_and_explains_misses() {
    let folder = folder();
    let get = json!({ "action": "get", "path": "rooms/tea/topic" });
    let passing = cases(&json!([
        { "as": "kim", "allow": get, "sees": "Oolong" },
        { "as": "kim", "given": { "rooms/tea/members/kim": null }, "deny": get },
        { "as": { "uid": "kim" }, "allow": get },
    ]));
    let (succeeded, said) = test(&folder, &passing, &[]);
    assert!(succeeded && said.ends_with("3 passed, 0 failed, 4 rules unreached\n"), "{said}");
    assert!(said.contains("unreached rules.js:5: write of /rooms/$room\n"), "{said}");
    assert!(!test(&folder, &passing, &["--deny-warnings"]).0);
    let utf16 = format!("\u{feff}{passing}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    assert_eq!(test(&folder, utf16, &[]), (true, said));

    let stale = json!({ "action": "remove", "path": "rooms/tea", "expect": 1 });
    for (case, miss) in [
        (json!({ "name": "open door", "allow": get }), "open door: expected it to be allowed"),
        (json!({ "as": "kim", "deny": get }), "expected a denial, but it is allowed"),
        (json!({ "as": "kim", "allow": get, "sees": null }), "expected to see null"),
        (json!({ "deny": get, "code": "validation_failed" }), "but got permission_denied"),
        (
            json!({ "as": { "uid": "kim", "claims": { "role": "host" } }, "deny": stale }),
            "but got conflict",
        ),
    ] {
        let (succeeded, said) = test(&folder, cases(&json!([case])), &[]);
        assert!(
            !succeeded && said.contains(miss) && said.contains("of /rooms/$room, line"),
            "{said}"
        );
    }
}

#[test]
fn a_fault_in_a_case_file_has_its_place() {
    let folder = folder();
    let get = r#"{"action":"get","path":"a"}"#;
    assert!(test(&folder, " \n", &[]).1.contains("cases.json: the file is empty"));
    for (case, place, cause) in [
        (format!(r#"{{"name":"é","as":"nobody","deny":{get}}}"#), "2:18", "no caller \"nobody\""),
        (format!(r#"{{"name":"é","alow":{get}}}"#), "2:18", "unknown field `alow`"),
        (format!(r#"{{"allow":{get},"deny":{get}}}"#), "2:1", "either `allow` or `deny`"),
        (format!(r#"{{"as":{{"claims":{{"a":1}}}},"deny":{get}}}"#), "2:7", "need a `uid`"),
        (format!(r#"{{"deny":{get}}},"#), "2:38", "plain JSON"),
        (r#"{"deny":{"action":"get","pth":"a"}}"#.into(), "2:9", "unknown field `pth`"),
        (r#"{"deny":{"action":"set","path":"a"}}"#.into(), "2:9", "`data` is missing"),
        ("[]".into(), "2:1", "expected an object"),
        (String::new(), "1:29", "there are no cases"),
    ] {
        let (succeeded, said) =
            test(&folder, format!("{{\"rules\":\"rules.js\",\"cases\":[\n{case}]}}"), &[]);
        assert!(
            !succeeded && said.contains(&format!("cases.json:{place}\n")) && said.contains(cause),
            "{case}: {said}"
        );
    }
}

#[test]
fn the_tools_take_firebase_rules() {
    let folder = folder();
    let source = r#"{"rules": {"rooms": {"$room": {".read": "data.child('members').hasChild(auth.uid)", ".write": true}}}}"#;
    std::fs::write(folder.path("database.rules.json"), source).unwrap();
    let (succeeded, said) = run(&folder, &["check", "database.rules.json"]);
    assert!(succeeded && said.contains("anyone can write here"), "{said}");

    let get = json!({ "action": "get", "path": "rooms/tea" });
    let file = cases(&json!([{ "as": "kim", "allow": get }, { "as": "kim", "deny": get }]));
    let (succeeded, said) = test(&folder, file, &["--rules", "database.rules.json"]);
    assert!(
        !succeeded && said.contains(r#"passed   read of /rooms/$room, line 1, $room = "tea""#),
        "{said}"
    );
    assert!(said.ends_with("1 passed, 1 failed, 1 rule unreached\n"), "{said}");
}

#[test]
fn every_ready_rule_set_passes_its_cases_with_no_warning_and_no_unreached_rule() {
    let shelf = Path::new(env!("CARGO_MANIFEST_DIR")).join("rules");
    let files = std::fs::read_dir(shelf).unwrap().map(|entry| entry.unwrap().path());
    let sets: Vec<_> = files.filter(|path| path.extension().is_some_and(|e| e == "js")).collect();
    assert!(sets.len() >= 7);
    for set in sets {
        let cases = set.with_extension("cases.json");
        let arguments =
            ["test", "--deny-warnings", "--rules", set.to_str().unwrap(), cases.to_str().unwrap()];
        let (succeeded, said) = run(&Server::new(), &arguments);
        assert!(succeeded, "{said}");
    }
}
