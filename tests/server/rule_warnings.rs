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
        "{ read: false, a: { read: true }, write: 'admin.uid', b: { write: 'admin.claims.x' } }",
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
fn a_warning_fails_only_on_request_and_the_server_logs_it_at_each_load() {
    let server = Server::start(&rules("{ a: { write: true } }"));
    server.await_log("the `write` rule at /a lets anyone write");
    assert!(run(&server, &["check", "rules.js"]).0);
    assert!(!run(&server, &["check", "--deny-warnings", "rules.js"]).0);
    server.reload(&rules("{ b: { write: true } }"));
    server.await_log("the `write` rule at /b lets anyone write");
}
