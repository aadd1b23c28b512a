//! The adapters for other systems' rules, over real sockets.

mod baseflare;
mod edgebase;
mod instant;
mod questpie;

use crate::harness::{Json, Server, json, rules};

/// Why rules that export `object` do not load.
#[track_caller]
fn refusal(object: &str) -> String {
    let mut server = Server::new();
    server.write_rules(rules(object));
    server.try_start(&[]).unwrap_err()
}

/// An object that is too large to be copied for a rule.
fn crowd() -> Json {
    (0..300).map(|n| (format!("u{n}"), json!(true))).collect()
}

#[test]
fn what_an_adapter_cannot_honour_stops_the_load_at_its_line() {
    for (call, line, cause) in [
        ("baseflare({ a: {\n create: () => true } })", 3, "did you mean `insert`?"),
        ("baseflare({ a: {\n read: 'true' } })", 3, "`a.read` is not a rule"),
        ("baseflare({ a: {\n read: function* () {} } })", 3, "`a.read` is not a rule"),
        ("baseflare({ a: {\n read: ({ value }) => true } })", 3, "`value` does not exist"),
        ("baseflare({\n $a: {} })", 3, "cannot name a collection"),
        ("baseflare()", 2, "not a plain object"),
        ("edgebase({ a: {\n read: () => true } })", 3, "rules go inside `access`"),
        ("edgebase({ a: {} }, {\n access: 'owner' })", 3, "guards a database block"),
        ("edgebase({ a: {} }, {\n release: 'no' })", 3, "`release` is not a boolean"),
        ("questpie({ globals: { a: {\n delete: true } } })", 3, "a global always exists"),
        ("questpie({ collections: { a: {\n read: ({ mail }) => mail } } })", 3, "`mail` does not"),
        ("questpie({ collections: { a: {} },\n globals: { a: {} } })", 3, "is both"),
        ("instant({ a: { allow: {\n view: 'auth.id ===' } } })", 3, "syntax error"),
        ("instant({ a: { allow: {\n view: 'ruleParams.x' } } })", 3, "unknown variable"),
        ("instant({ a: { allow: {\n view: 'data.x.includes(1)' } } })", 3, "unknown function"),
        ("instant({ a: { allow: {\n view: \"1 in auth.ref('a.b')\" } } })", 3, "have `ref`"),
        ("instant({ a: { allow: {\n link: {} } } })", 3, "a link is a field"),
        ("instant({ a: {\n bind: ['x', 'y', 'y', 'x'] } })", 3, "refers to itself"),
        ("instant({ a: {\n bind: ['x'] } })", 3, "must pair each name"),
        ("instant({\n $users: {} })", 3, "no system namespaces"),
    ] {
        let said = refusal(&format!("larch.{call}"));
        assert!(
            said.contains(&format!("rules.js:{line}:")) && said.contains(cause),
            "{call}: {said}"
        );
    }
    let twice = "{ ...larch.baseflare({ a: {} }), ...larch.edgebase({ a: {} }) }";
    assert!(refusal(twice).contains("two collections at /a"));
}

#[test]
fn adapters_mount_at_any_depth_and_merge_with_path_rules() {
    let server = Server::start(&rules(
        "{ app: { ...larch.baseflare({ 'a.b': { insert: () => true }, tags: { insert: () => true } }),
                  tags: { $id: { validate: 'newData.length < 4' } } } }",
    ));
    let mut anyone = server.anonymous();
    anyone.set(json!(["app", "a.b", "x"]), 1).ok();
    anyone.set("app/a/b/x", 1).denied();
    anyone.set("app/tags/x", "ok").ok();
    anyone.set("app/tags/y", "too long").invalid();
}

#[test]
fn an_anonymous_caller_owns_nothing_but_keeps_what_is_meant_for_it() {
    let server = Server::start(&rules(
        "{ ...larch.baseflare({ b: {
             read: async ({ ctx, doc }) => doc.open || doc.by == await ctx.auth.getUserIdentity(),
             insert: async ({ ctx, value }) => value.by === await ctx.auth.getUserIdentity(),
             update: async ({ ctx, value }) => value.by === await ctx.auth.getUserIdentity() } }),
           ...larch.edgebase({
             e: { access: { read: (auth, row) => row.open || (!row.gone && row.by === auth?.id) } },
             guests: { access: { read: (auth, row) => auth === null && !row.gone } },
             live: { access: { read: (auth, row) => row.gone === undefined } } }),
           ...larch.questpie({ collections: {
             q: { read: ({ session, data }) => data.open || data.by === session?.user.id },
             w: { read: ({ session }) => ({ OR: [{ open: true }, { by: session && session.user.id }] }) } } }) }",
    ));
    let records = json!({ "open": { "open": true }, "stray": { "n": 1 }, "big": crowd(), "kims": { "by": "kim" } });
    let names = ["b", "e", "q", "w", "guests", "live"];
    let server = server.holding(names.iter().map(|name| (*name, records.clone())).collect());
    let mut anyone = server.anonymous();
    for name in &names[..4] {
        anyone.query(*name, json!({ "query": "true" })).lists(&["open"]);
        server.user("kim").query(*name, json!({ "query": "true" })).lists(&["kims", "open"]);
    }
    anyone.get("guests").is(records.clone());
    anyone.get("live").is(records);
    anyone.remove("b/kims/by").denied();
    anyone.update("b/new", json!({ "by": null, "n": 1 })).denied();
}

#[test]
fn an_anonymous_caller_matches_no_hole_in_a_list_and_no_missing_claim() {
    let server = Server::start(&rules(
        "{ ...larch.baseflare({ b: { read: async ({ ctx, doc }) => doc.editors.includes(await ctx.auth.getUserIdentity()) } }),
           ...larch.edgebase({
             e: { access: { read: (auth, row) => row.org === auth?.custom.org } },
             clean: { access: { read: (auth, row) => auth?.custom.ban === undefined && row.gone === undefined } },
             teaser: { access: { read: (auth, row) => row.gone === undefined || auth !== null } },
             listed: { access: { read: (auth, row) => auth === null && [...row.editors].includes('kim') } } }),
           ...larch.questpie({ collections: { q: { read: ({ session, data }) => data.org === session?.user.org } } }) }",
    ));
    let mut many = vec![json!("kim"); 300];
    many[1] = Json::Null;
    let records =
        json!({ "few": { "editors": ["kim", null, "lee"] }, "many": { "editors": many } });
    let names = ["b", "e", "q", "clean", "teaser", "listed"];
    let server = server.holding(names.iter().map(|name| (*name, records.clone())).collect());
    let mut anyone = server.anonymous();
    for name in &names[..3] {
        anyone.query(*name, json!({ "query": "true" })).lists(&[]);
    }
    for name in &names[3..] {
        anyone.query(*name, json!({ "query": "true" })).lists(&["few", "many"]);
    }
    server.user("kim").query("b", json!({})).lists(&["few", "many"]);
}

#[test]
fn an_unknown_service_throws_even_in_a_helper() {
    let server = Server::start(&rules(
        "(() => { const lacks = (context, name) => context[name] === undefined;
          return { ...larch.baseflare({
              b: { insert: ({ ctx }) => lacks(ctx, 'db') },
              awaited: { insert: async ({ ctx }) => !lacks(await ctx, 'auth') } }),
            ...larch.questpie({ collections: {
              q: { create: (context) => lacks(context, 'locale') },
              spread: { create: (context) => !lacks({ ...context }, 'session') } } }) } })()",
    ));
    let mut kim = server.user("kim");
    kim.set("b/x", 1).denied();
    kim.set("q/x", 1).denied();
    kim.set("awaited/x", 1).ok();
    kim.set("spread/x", 1).ok();
}

#[test]
fn a_records_id_is_its_key_whatever_it_stores() {
    let server = Server::start(&rules(
        "{ ...larch.baseflare({ b: { read: async ({ ctx, doc }) => doc._id === await ctx.auth.getUserIdentity() } }),
           ...larch.edgebase({ e: { access: { read: (auth, row) => ({ ...row }).id === auth.id } } }),
           ...larch.questpie({ collections: { q: { read: ({ session }) => ({ id: session.user.id }) } } }),
           ...larch.instant({ i: { allow: { view: 'data.id == auth.id' } } }) }",
    ));
    let forged = json!({ "id": "kim", "_id": "kim" });
    let records = json!({ "kim": crowd(), "lee": forged, "max": { "id": "kim", "_id": "kim", "pad": crowd() } });
    for name in ["b", "e", "q", "i"] {
        server.service().set(name, records.clone()).ok();
        server.user("kim").query(name, json!({ "query": "true" })).lists(&["kim"]);
        server.user("lee").query(name, json!({ "query": "true" })).lists(&["lee"]);
    }
}

#[test]
fn a_trace_names_the_files_own_rule() {
    let source = "{
  ...larch.baseflare({ b: {
    insert: ({ value }) => value.ok } }),
  ...larch.questpie({ collections: { q: { create: true, fields: { n: {
    create: ({ input }) => input.ok } } } } }),
  ...larch.instant({ i: {}, $default: { allow: {
    create: 'data.ok == true' } } }),
  '$other.$id': larch.edgebase({ e: { access: { insert: () => true } } }, {
    access(auth, id) { return id === 'ok' } }),
}";
    let server = Server::start_with(&rules(source), &["--dev"]);
    for (path, name, line, text) in [
        ("b/x", "insert", 4, "({ value }) => value.ok"),
        ("q/x", "fields.n.create", 6, "({ input }) => input.ok"),
        ("i/x", "allow.create", 8, "data.ok == true"),
        ("blocks/one/e/x", "access", 10, "access(auth, id) { return id === 'ok' }"),
    ] {
        let reply = server.user("kim").set(path, json!({ "n": 1 }));
        reply.denied();
        let step = reply.0["trace"].as_array().unwrap().last().unwrap();
        assert_eq!(json!([step["rule"], step["line"], step["source"]]), json!([name, line, text]));
    }
}
