//! A script is sent only the members of `data` and `newData` that its text names. No rule may be
//! able to tell.

use crate::harness::*;

/// Each rule must find `b`, which it never writes as `data.b`. It is tried for reads as it stands,
/// and for writes with `newData` in place of `data`.
#[track_caller]
fn all_find_the_other_member(bodies: impl Iterator<Item = String>) {
    let bodies: Vec<_> = bodies.collect();
    let members = bodies.iter().enumerate().map(|(n, read)| {
        let write = read.replace("data", "newData").replace("'da", "'newDa");
        format!("r{n}: {{ read: {read}, write: {} }},\n", write.replace("d\\", "newD\\"))
    });
    let object = format!("{{ {} }}", members.collect::<String>());
    let server = Server::start_with(&rules(&object), &["--rules-engine", "js", "--dev"]);
    let mut client = server.anonymous();
    for (n, body) in bodies.iter().enumerate() {
        let path = format!("r{n}");
        for reply in [client.set(&*path, json!({"a": 1, "b": 2})), client.get(&*path)] {
            assert!(reply.is_ok(), "{body} gave {}", reply.0);
        }
    }
}

#[test]
fn a_value_that_goes_anywhere_else_arrives_whole() {
    let expressions = [
        "data['b'] === 2",
        "data?.['b'] === 2",
        "'b' in data",
        "Object.keys(data).length === 2",
        "[data][0].b === 2",
        "({ data }).data.b === 2",
        "({ ...data }).b === 2",
        "(0, data).b === 2",
        "(data ?? null).b === 2 && (null || data)?.b === 2",
        "(data && data).b === 2",
        "(data ? data : null).b === 2",
        "Object.keys(data || {}).length === 2",
        "Object.keys(1 && data).length === 2",
        "Object.keys(!data ? {} : data).length === 2",
        "((it) => it.b)(data) === 2",
        "(({ b } = data) => b)() === 2",
        "((_, it) => it.b)`${data}` === 2",
        "`${data.b}` === '2'",
        "new (class { it = data; })().it.b === 2",
        "(() => { for (const key in data) if (key === 'b') return true; })()",
        "(() => { try { throw data; } catch (it) { return it.b === 2; } })()",
        "d\\u0061ta.b === 2 && Object.keys(d\\u0061ta).length === 2",
    ];
    all_find_the_other_member(expressions.iter().flat_map(|expression| {
        let expression = format!("data.a === 1 && ({expression})");
        [json!(expression).to_string(), format!("({{ data }}) => {expression}")]
    }));
}

#[test]
fn has_own_property_sees_every_member() {
    let calls = [
        "data.hasOwnProperty('b')",
        "data?.hasOwnProperty('b')",
        "(data ?? {}).hasOwnProperty?.('b')",
    ];
    all_find_the_other_member(calls.into_iter().map(|call| json!(call).to_string()));
}

#[test]
fn a_value_that_has_another_name_arrives_whole() {
    let bodies = [
        "({ data: it }) => it.b === 2",
        "({ data: { b } }) => b === 2",
        "({ data, 'd\\x61ta': it }) => data.a === 1 && it.b === 2",
        "({ data, ['da' + 'ta']: it }) => data.a === 1 && it.b === 2",
        "(scope) => scope.data.b === 2",
        "function ({ data }) { return data.a === 1 && arguments[0]['da' + 'ta'].b === 2; }",
        "({ data }) => data.a === 1 && eval('da' + 'ta').b === 2",
        "({ data }) => { with (data) return b === 2; }",
        "'(() => { { let __value; } data?.a; return __value.b === 2; })()'",
        "'(() => { { let __data; } return data.a === 1 && __data.b === 2; })()'",
    ];
    all_find_the_other_member(bodies.into_iter().map(String::from));
}

#[test]
fn named_members_keep_their_absence_and_their_identity() {
    let object = "{ doc: { write: `newData.gone === undefined && newData.n === 2
        && typeof data == 'object' && data.n === 1 && data.inner === newData.inner` } }";
    let server = Server::start_with(&rules(object), &["--rules-engine", "js"])
        .holding(json!({"doc": {"n": 1, "inner": {"x": 1}, "other": true}}));
    let mut client = server.anonymous();
    client.update("doc", json!({"n": 2, "inner": {"x": 2}})).denied();
    client.update("doc", json!({"n": 2, "gone": 1})).denied();
    client.update("doc", json!({"n": 2})).ok();
}
