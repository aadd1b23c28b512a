//! `larch check`, and what a load warns of.

use crate::harness::{Server, rules};
use crate::rule_tools::run;

/// Checks a file with one case on each line, and returns each warning's line and message.
fn warnings(cases: &[&str]) -> Vec<(usize, String)> {
    let lines: String =
        cases.iter().enumerate().map(|(at, case)| format!("\nk{at}: {case},")).collect();
    let folder = Server::new();
    folder.write_rules(rules(&format!("{{{lines}\n}}")));
    let (succeeded, said) = run(&folder, &["check", "rules.js"]);
    assert!(succeeded, "{said}");
    let reports = said.split("warning: ").skip(1).map(|report| {
        let (message, rest) = report.split_once("rules.js:").unwrap();
        (rest.split(':').next().unwrap().parse::<usize>().unwrap() - 3, message.into())
    });
    reports.collect()
}

#[test]
fn likely_mistakes_are_warned_of_at_their_line() {
    let cases = [
        ("{ read: true, $id: { mail: { read: 'admin.uid == $id' } } }", "never runs"),
        ("{ read: () => true, a: larch.collection({ read: 'admin.uid' }) }", "never runs"),
        ("larch.collection({ read: true }, { '$id.mail.read': 'admin.uid' })", "never runs"),
        ("{ write: 'admin.uid', role: { write: false } }", "cannot take back"),
        ("{ a: { write: 'admin.uid' }, $b: { write: 'false' } }", "never grants"),
        ("{ validate: 'newData > 1', validate: 'newData < 9' }", "duplicate key `validate`"),
        ("{ write: true }", "lets anyone write"),
        ("{ write: '!data && now < 5' }", "lets anyone write"),
        ("larch.baseflare({ t: { insert: async () => true } })", "lets anyone write"),
        ("larch.edgebase({ t: { access: { delete(auth, row) { return true } } } })", "lets anyone"),
        ("{ read: 'admin.uid !== null' }", "always true"),
        ("{ read: ({ admin }) => null === admin.uid }", "always false"),
        ("{ read: 'admin != null' }", "always true"),
        ("{ read: ({ admin, data }) => data.owner === admin.uid }", "anonymous caller"),
        ("{ read: (c) => c.admin.uid == c.data?.owner }", "anonymous caller"),
        ("{ read: ({ admin, data }) => admin.uid == data }", "anonymous caller"),
        ("{ read({ admin, data }) { const me = admin.uid; return data.by === me } }", "anonymous"),
        ("{ read: ({ admin, data }) => data.org === admin.claims?.org }", "anonymous caller"),
        (
            "{ read: ({ admin, data }) => data.o === admin.uid || admin.claims?.role === 'a' }",
            "anonymous",
        ),
        (
            "{ read: ({ admin, data }) => (admin.uid && data.open) || data.o === admin.uid }",
            "anonymous",
        ),
        (
            "{ read: ({ admin, data }) => admin.claims?.boss ? true : data.o === admin.uid }",
            "anonymous",
        ),
        (
            "{ read({ admin, data }) { if (admin.claims?.boss) return true; return data.o === admin.uid } }",
            "anonymous",
        ),
        (
            "{ read({ admin, data }) { const boss = admin.claims?.role === 'a'; return boss || data.o === admin.uid } }",
            "anonymous",
        ),
        ("{ read: ({ admin: { uid: me }, data: { o } }) => o === me }", "anonymous"),
        ("{ read: ({ admin: { uid } }) => uid !== null }", "always true"),
        ("{ read({ admin }) { const { uid } = admin; return uid !== null } }", "always true"),
        (
            "larch.edgebase({ t: { access: { read: (auth, row) => row.o === auth?.id || (auth !== null && row.shared) } } })",
            "anonymous",
        ),
        (
            "larch.edgebase({ t: { access: { read: (auth, row) => row.meta?.o === auth?.id } } })",
            "anonymous",
        ),
        (
            "{ read: 'admin.uid != null', a: { read: 'admin.uid != null && admin.claims.x' } }",
            "adds nothing",
        ),
        ("{ read: 'admin.uid != null', $id: { read: 'admin.uid == $id' } }", "adds nothing"),
        (
            "{ write: 'admin.uid', a: { write: 'data.o === admin.uid || admin.claims.x' } }",
            "adds nothing",
        ),
        ("{ $id: { read: 'root.open[$id]', a: { read: 'root.open[ $id ]' } } }", "adds nothing"),
        ("{ read: ({ root }) => root.open, a: { read: ({ root }) => root.open } }", "adds nothing"),
        (
            "{ read: ({ admin }) => !!admin.uid, a: larch.collection({ read: 'data.m[admin.uid]' }) }",
            "adds nothing",
        ),
        (
            "larch.questpie({ collections: { t: { read: (ctx) => ctx.locale !== 'fr' } } })",
            "`locale` does not",
        ),
        (
            "larch.questpie({ globals: { t: { read(c) { const { app } = c; return !app } } } })",
            "`app` does not",
        ),
        (
            "larch.questpie({ collections: { t: { read: () => ({ x: { like: '1' } }) } } })",
            "operator `like`",
        ),
        (
            "larch.questpie({ collections: { t: { read: (c) => c.session && { OR: [{ RAW: 1 }] } } } })",
            "SQL",
        ),
        (
            "larch.questpie({ collections: { t: { read: ({ db }) => db.t.count({ where: { a: { some: 1 } } }) } } })",
            "operator `some`",
        ),
        ("larch.baseflare({ t: { read: ({ ctx }) => ctx.db.get(1) } })", "`ctx.db` does not"),
        ("larch.baseflare({ t: { read: ({ ctx: { db } }) => !db } })", "`ctx.db` does not"),
        (
            "larch.questpie({ collections: { t: { async read({ db, session }) { const r = await db.t.findById('a'); return r?.o === session?.user.id } } } })",
            "anonymous",
        ),
        ("{ read: ({ data }) => data.tags.hasOwnProperty('x') }", "hasOwnProperty"),
        (
            "larch.edgebase({ t: { access: { read(auth, row) { return auth.id === row.by } } } })",
            "is null",
        ),
        ("larch.instant({ $default: { allow: { $default: 'auth.uid == data.by' } } })", "auth.uid"),
        ("larch.instant({ $default: { allow: { $default: false, view: 'newData.a' } } })", "null"),
    ];
    let found = warnings(&cases.map(|(case, _)| case));
    for (at, (case, warning)) in cases.iter().enumerate() {
        let here: Vec<_> = found.iter().filter(|(line, _)| *line == at).collect();
        assert!(
            matches!(here[..], [(_, message)] if message.contains(warning)),
            "{case}: {here:?}"
        );
    }
}

#[test]
fn sound_rules_give_no_warning() {
    let found = warnings(&[
        "{ read: false, a: { read: true }, write: 'admin.claims.x', b: { write: 'admin.uid' } }",
        "{ read: 'data.open', a: { read: 'data.open' } }",
        "{ read: 'admin.uid != null', a: { read: 'data.open || data.o === admin.uid' } }",
        "{ read: 'admin.uid != null && root.open', $id: { read: 'admin.uid == $id' } }",
        "{ read: ((k) => ({ root }) => root[k])('a'), a: { read: ((k) => ({ root }) => root[k])('b') } }",
        "larch.collection({ update: 'data.o === admin.uid' }, { $id: { write: 'admin.uid', a: { write: 'admin.claims.x' } } })",
        "{ read: ({ admin, data }) => admin.uid != null && (data.o === admin.uid || admin.claims.x) }",
        "{ read: ({ admin, data }) => admin.claims.role === 'a' || data.o === admin.uid }",
        "{ read({ admin, data }) { if (!admin.uid || data.gone) return false; return data.o === admin.uid } }",
        "{ read({ admin, data }) { const known = admin.uid != null; return known && data.o === admin.uid } }",
        "{ read: ({ admin: { uid }, data }) => uid !== undefined && data.o === uid }",
        "larch.questpie({ collections: { t: { read: (c) => c.data.list.some((c) => c.on) && { a: { gt: 1 }, b: [{ c: 1 }] } } } })",
        "{ a: { read: true, b: { read: 'admin.uid' } }, $c: { read: 'admin.claims.x' } }",
        "{ $secret: { write: 'root.invites[$secret]' } }",
        "{ read: 'admin.uid != null && admin.uid == data.owner && data.hasOwnProperty(\"a\")' }",
        "{ read: 'admin.uid !== undefined && admin.uid !== null' }",
        "{ read: ({ admin, data }) => admin.uid != null && data.owner === admin.uid }",
        "{ read({ admin, data }) { if (!admin.uid) return false; return data.by === admin.uid } }",
        "{ read: ({ admin, data }) => admin.claims.org === data.org }",
        "{ $uid: { read: ({ admin, $uid }) => admin.uid === $uid } }",
        "{ read: ({ data }) => Object.prototype.hasOwnProperty.call(data, 'x') }",
        "larch.collection({ read: true, create: true }, { '$id.write': 'admin.uid' })",
        "larch.edgebase({ t: { access: { read: (auth, row) => auth && auth.id === row.by } } })",
        "{ $id: larch.edgebase({ t: { access: { insert: true } } }, { access: 'owner', canCreate: true }) }",
        "larch.baseflare({ t: { read: async ({ ctx, doc }) => doc.by === await ctx.auth.getUserIdentity() } })",
        "larch.questpie({ collections: { t: { read: ({ session }) => session?.user?.role === 'a' } } })",
    ]);
    assert_eq!(found, []);
}

#[test]
fn check_underlines_an_error_and_fails() {
    let folder = Server::new();
    folder.write_rules("module.exports = {\n  é: { raed: 'true' },\n};\n");
    let (succeeded, said) = run(&folder, &["check", "rules.js"]);
    assert!(!succeeded);
    assert!(
        said.contains("rules.js:2:8\n  |\n2 |   é: { raed: 'true' },\n  |        ^^^^\n"),
        "{said}"
    );
    assert!(said.contains("help: did you mean `read`?"), "{said}");
    let (succeeded, said) = run(&folder, &["check"]);
    assert!(!succeeded && said.contains("rules/rules.js: cannot read"), "{said}");
}

#[test]
fn a_closed_pipe_changes_no_verdict() {
    let folder = Server::new();
    folder.write_rules(rules("{ a: { write: true } }"));
    let cases =
        r#"{ "rules": "rules.js", "cases": [{ "deny": { "action": "get", "path": "a" } }] }"#;
    std::fs::write(folder.path("cases.json"), cases).unwrap();
    for (arguments, code) in [
        (&["check", "rules.js"][..], 0),
        (&["check", "--deny-warnings", "rules.js"], 1),
        (&["test", "cases.json"], 0),
        (&["explain", "--rules", "rules.js", "get", "a"], 0),
        (&["explain", "--rules", "rules.js", "set", "a", "{"], 1),
        (&["restore", "missing"], 1),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = folder.command(arguments);
        let status = command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(code), "{arguments:?}");
    }
}

#[test]
fn a_warning_fails_only_on_request_and_the_server_logs_it_at_each_load() {
    let server = Server::start(&rules("{ a: { write: true } }"));
    server.await_log("the `write` rule at /a lets anyone write");
    assert!(run(&server, &["check", "rules.js"]).0);
    assert!(!run(&server, &["check", "--deny-warnings", "rules.js"]).0);
    server.reload(&rules("{ b: { write: true } }"));
    server.await_log("the `write` rule at /b lets anyone write");
}
