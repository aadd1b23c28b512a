//! What a `rules.js` may be, and what its author is told when it is wrong.

use crate::harness::*;

/// Asserts that the server refuses `source`, at `line` if there is one, and says each of `words`.
#[track_caller]
fn refused(source: &str, line: Option<u32>, words: &[&str]) {
    let mut server = Server::new();
    server.write_rules(source);
    let said = server.try_start(&[]).expect_err("the server started");
    let place = line.map_or("rules.js".into(), |line| format!("rules.js:{line}:"));
    for word in words.iter().chain([&place.as_str()]) {
        assert!(said.contains(word), "{word:?} is missing from: {said}");
    }
}

#[test]
fn every_module_form_loads() {
    for source in [
        "#!/usr/bin/env node\nconst public = { read: true };\nmodule.exports = { a: public }",
        "exports.a = {}; exports.a.read = true;",
        "export default { a: { read() { return true; } } };",
        "const rules = { a: { read: await Promise.resolve('1') } };\nexport { rules as default };",
        "import { collection } from 'larchdb';\nexport default { a: collection({ read: true }) };",
        "import larch from 'larchdb';\nexport default { a: larch.collection({ read: true }) };",
        "const { collection } = require('larchdb');\nexport default { a: collection({ read: true }) };",
    ] {
        let server = Server::start(source).holding(json!({"a": {"x": 1}, "b": 2}));
        server.anonymous().get("a/x").is(1);
        server.anonymous().get("b").denied();
    }
}

#[test]
fn a_file_without_rules_is_refused() {
    refused("", None, &["empty"]);
    refused("// later\n/* much later */\n", None, &["empty"]);
    refused("const rules = { read: true };", Some(1), &["exports no rules", "module.exports"]);
    refused("export const rules = {};", Some(1), &["exports no rules"]);
    refused("\nmodule.exports = () => ({});", Some(2), &["a function"]);
    refused("\nmodule.exports = Promise.resolve({});", Some(2), &["a promise"]);
    Server::start("module.exports = {};").anonymous().get("").denied();
}

#[test]
fn a_syntax_error_has_its_line_in_either_module_form() {
    refused("module.exports = {\n  a: {}\n  b: {},\n};", Some(3), &["syntax error"]);
    refused("export default {\n  a: {}\n  b: {},\n};", Some(3), &["syntax error"]);
    refused("module.exports = {\n  a: {\n", Some(2), &["never closed"]);
}

#[test]
fn a_throw_has_its_line() {
    refused("\n\nthrow new Error('not today');", Some(3), &["not today"]);
    refused("function helper() {\n  return null.x;\n}\nhelper();", Some(2), &["TypeError"]);
    refused("export default {};\nnull.x;", Some(2), &["TypeError"]);
    refused(
        "// admin\nmodule.exports = {\n  read: admin.uid,\n};",
        Some(3),
        &["admin is not defined"],
    );
    refused("const again = () => again();\nagain();", Some(1), &["recursive"]);
}

#[test]
fn the_file_reaches_nothing_but_larchdb() {
    refused("\nrequire('fs');", Some(2), &["cannot require 'fs'"]);
    refused("\nimport './rules.js';\nexport default {};", Some(2), &["cannot import './rules.js'"]);
    refused("export default await import('./rules.js');", None, &["can only import"]);
    refused("import { colection } from 'larchdb';", Some(1), &["did you mean `collection`"]);
    for global in ["setTimeout", "fetch", "process"] {
        refused(&format!("\n{global}();"), Some(2), &[global, "no file, network or timer"]);
    }
}

#[test]
fn a_file_that_exhausts_the_worker_is_refused() {
    refused("for (;;);", None, &["did not finish"]);
    refused(&format!("module.exports = {}", "[".repeat(1_000_000)), None, &["memory or stack"]);
}

#[test]
fn a_wrong_key_or_value_is_refused_at_its_line() {
    for (member, words) in [
        (r#""raed": "true""#, &["`raed`", "did you mean `read`"][..]),
        ("Validate: true", &["did you mean `validate`"]),
        ("create: true", &["collection()"]),
        ("'.read': true", &["without the dot"]),
        ("'x..y': {}", &["empty level"]),
        ("read: undefined", &["undefined"]),
        ("write: 1", &["a number"]),
        ("validate: ['true', 'false']", &["an array"]),
        ("read: function* () {}", &["generator"]),
        ("child: new (class { read() {} })()", &["inherits"]),
        ("'x.$id': {}", &["`$id` is used twice"]),
        ("'$user-id': {}", &["wildcard name"]),
        ("index: 'age'", &["`index`", "a string"]),
        ("index: ['a..b']", &["not a field"]),
        ("get loop() { return module.exports; }", &["$id"]),
        ("['x.'.repeat(40) + 'y']: {}", &["levels deep"]),
    ] {
        let source = format!("module.exports = {{\n  $id: {{\n    {member},\n  }},\n}};");
        refused(&source, Some(3), words);
    }
    refused("const a = {};\na.b = a;\nmodule.exports = a;", Some(2), &["contain themselves"]);
}

#[test]
fn a_wrong_rule_is_refused_at_its_line() {
    for (rule, words) in [
        ("'admin.uid =='", &["syntax error"][..]),
        ("'true; false'", &["syntax error"]),
        ("'false) || (true'", &["more than one expression"]),
        ("'010 == 8'", &["syntax error"]),
        ("' '", &["empty"]),
        ("'admin.uid == $userid'", &["`$userid`", "did you mean `$userId`"]),
        ("'auth.uid'", &["the caller is `admin`"]),
        ("'LIMIT > 1'", &["unknown variable `LIMIT`"]),
        ("'key'", &["unknown variable `key`"]),
        ("'eval(\"root\")'", &["unknown variable `eval`"]),
        ("'[1].some(x => x) && x'", &["unknown variable `x`"]),
        ("'newData'", &["`newData` does not exist"]),
        ("({ newRoot }) => newRoot", &["`newRoot` does not exist"]),
        ("({ newData }) => newData === `a${LIMIT}b`", &["`newData` does not exist"]),
        ("({ admin, $user }) => admin.uid === $user", &["unknown variable `$user`"]),
    ] {
        let source = format!("const LIMIT = 3;\nexports.$userId = {{\n  read: {rule},\n}};");
        refused(&source, Some(3), words);
    }
}

#[test]
fn a_wrong_collection_is_refused_at_its_line() {
    for (arguments, words) in [
        ("{ write: true }", &["`create`, `update` and `delete`"][..]),
        ("{ udpate: true }", &["did you mean `update`"]),
        ("{ readGate: true }", &["unknown key `readGate`"]),
        ("{ onDeniedRead: 'absent' }", &["'filter' or 'reject'"]),
        ("{ read: {} }", &["an object"]),
        ("{ fields: { pay: true } }", &["`fields.pay`"]),
        ("{ fields: { pay: { update: true } } }", &["`fields.pay.update`"]),
        ("{ fields: { pay: { read: 'newData' } } }", &["`newData` does not exist"]),
        ("{}, 'true'", &["path rules"]),
        ("{}, larch.collection({})", &["two collections"]),
        ("", &["undefined"]),
    ] {
        refused(
            &rules(&format!("{{\n  notes: larch.collection({arguments}),\n}}")),
            Some(3),
            words,
        );
    }
}

#[test]
fn a_line_is_found_through_constants_spreads_and_calls() {
    let wrong = "{\n  wrte: true,\n}";
    for source in [
        format!("const own = {wrong};\nmodule.exports = {{ a: own }};"),
        format!("const own = {wrong};\nexport default {{ a: {{ read: true, ...own }} }};"),
        format!("const parts = {{ own: {wrong} }};\nmodule.exports = {{ a: parts.own }};"),
        format!("function own() {{ return {wrong}; }}\nmodule.exports.a = own();"),
        format!("module.exports = Object.assign({{}}, {{ a: Object.freeze({wrong}) }});"),
        "module.exports = {\n  a: JSON.parse('{\"b\": {\"wrte\": true}}'),\n};".into(),
    ] {
        refused(&source, Some(2), &["`wrte`"]);
    }
}

#[test]
fn dots_nest_unless_escaped() {
    let server = Server::start(&rules(
        r#"{
            'users.$id': { read: 'admin.uid == $id' },
            users: { '$name.bio.read': "$name == 'ann'" },
            'hosts.a\\.b': { read: true },
        }"#,
    ));
    let mut client = server.user("bob");
    client.get("users/bob").ok();
    client.get("users/ann").denied();
    client.get("users/ann/bio").ok();
    client.get("users/cy/bio").denied();
    client.get(json!(["hosts", "a.b"])).ok();
    client.get("hosts/a/b").denied();
}

#[test]
fn wildcards_of_one_level_keep_their_own_names_and_must_all_pass() {
    let server = Server::start(&rules(
        r#"{ '$a.$b': { read: "$a == 'x'" }, '$b.$a': { read: ({ $a }) => $a === 'y' } }"#,
    ));
    let mut client = server.anonymous();
    client.get("x/y").ok();
    client.get("x/x").denied();
    client.get("y/y").denied();
}

#[test]
fn a_rule_name_that_holds_an_object_is_a_path() {
    let server =
        Server::start(&rules("{ mail: { read: { write: true }, index: { read: true } } }"));
    let mut client = server.anonymous();
    client.set("mail/read", true).ok();
    client.get("mail/read").denied();
    client.get("mail/index").ok();
    client.get("mail").denied();
}

#[test]
fn a_collection_survives_a_spread() {
    let server = Server::start(&rules(
        "{ notes: { ...larch.collection({ create: `key != 'no'` }), $id: { validate: 'newData.n' } } }",
    ));
    let mut client = server.anonymous();
    client.set("notes/a", json!({"n": 1})).ok();
    client.set("notes/no", json!({"n": 1})).denied();
    client.set("notes/b", json!({"n": 0})).invalid();
}

#[test]
fn rules_mean_what_the_file_made_of_the_built_ins() {
    let shadowed = "const Math = { abs: () => 7 };
        exports.a = { read: () => Math.abs(1) === 7 };
        exports.b = { read: 'Math.abs(1) === 1' };";
    let altered = "String.prototype.startsWith = () => true;
        exports.a = { read: () => 'x'.startsWith('y') };
        exports.b = { read: `'x'.startsWith('y')` };";
    for source in [shadowed, altered] {
        let server = Server::start(source);
        server.anonymous().get("a").ok();
        server.anonymous().get("b").ok();
    }
}

#[test]
fn functions_that_differ_only_in_their_last_characters_stay_apart() {
    let server = Server::start(&rules(
        "{ 'a.$k': { read: ({ $k }) => $k === `${1}a` }, 'b.$k': { read: ({ $k }) => $k === `${1}b` } }",
    ));
    let mut client = server.anonymous();
    client.get("a/1a").ok();
    client.get("b/1b").ok();
    client.get("b/1a").denied();
}
