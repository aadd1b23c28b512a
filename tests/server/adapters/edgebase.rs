use super::crowd;
use crate::harness::{Server, json, rules};

#[test]
fn rules_get_the_caller_and_the_stored_row() {
    let server = Server::start(&rules(
        "larch.edgebase({
          recipes: {
            schema: { cook: 'text' },
            access: {
              read(auth, row) { return auth !== null && ['gold', 'silver'].includes(auth.custom.tier) },
              insert(auth, row) { return auth !== null && !auth.isAnonymous && row === undefined },
              update(auth, row) { return auth.id === row.cook },
              async delete(auth, row) { return auth !== null && (auth.role === 'chef' || auth.email === row.contact) },
            },
          },
          bare: {},
        }, { release: true })",
    ));
    server.await_log("`recipes.schema` has no effect");
    server.await_log("`recipes.access.insert` is given no row");
    let (mut kim, mut anyone) = (server.user("kim"), server.anonymous());
    anyone.set("recipes/a", json!({ "cook": "kim" })).denied();
    server.user_with("guest", json!({ "isAnonymous": true })).set("recipes/a", json!({})).denied();
    kim.set("recipes/a", json!({ "cook": "kim" })).ok();
    kim.set("recipes/b", json!({ "cook": "lee", "contact": "max@example.com" })).ok();
    kim.get("recipes/a").denied();
    server.user_with("lee", json!({ "tier": "gold" })).get("recipes/a/cook").is("kim");
    kim.set("recipes/a/salt", 1).ok();
    kim.set("recipes/b/cook", "kim").denied();
    anyone.set("recipes/a/salt", 2).denied();
    kim.remove("recipes/a").denied();
    server.user_with("lee", json!({ "role": "chef" })).remove("recipes/a").ok();
    server.user_with("max", json!({ "email": "max@example.com" })).remove("recipes/b").ok();
    kim.set("bare/x", 1).denied();
    kim.get("bare").denied();
    server.service().set("bare/x", 1).ok();
}

#[test]
fn a_read_is_all_or_nothing() {
    let source = "larch.edgebase({ memos: { access: { read: (auth, row) => auth !== null && auth.id === row.to } } })";
    let server =
        Server::start(&rules(source)).holding(json!({ "memos": { "a": { "to": "kim" } } }));
    let mut kim = server.user("kim");
    let mine = json!({ "query": "child.to == 'kim'" });
    let (all, filtered) = (kim.watch("memos"), kim.watch_query("memos", mine.clone()));
    server.service().update("memos", json!({ "b": { "to": "lee" }, "c": { "to": "max" } })).ok();
    assert!(all.is_revoked(&mut kim));
    assert_eq!(filtered.value(&mut kim), json!({ "a": { "to": "kim" } }));
    assert!(kim.get("memos").denied().contains("/memos/b "));
    kim.query("memos", json!({})).denied();
    kim.query("memos", mine).lists(&["a"]);
    kim.get("memos/b").denied();
}

#[test]
fn release_false_allows_only_what_has_no_rule() {
    let source =
        "larch.edgebase({ a: {}, b: { access: { delete: () => false } } }, { release: false })";
    let server = Server::start(&rules(source));
    server.await_log("`release: false` allows anyone");
    let mut anyone = server.anonymous();
    for table in ["a", "b"] {
        anyone.set(format!("{table}/x"), 1).ok();
        anyone.set(format!("{table}/x"), 2).ok();
        anyone.get(table).is(json!({ "x": 2 }));
    }
    anyone.remove("a/x").ok();
    anyone.remove("b/x").denied();
    anyone.set("unlisted/x", 1).denied();
}

#[test]
fn a_block_is_guarded_whatever_its_tables_allow() {
    let server = Server::start(&rules(
        "(() => {
          const block = (guards) => ({ $id: larch.edgebase({ a: {}, b: {} }, { release: false, ...guards }) });
          return {
            clubs: block({ access: (auth, id) => auth?.custom.club === id, canCreate: async (auth) => auth?.role === 'founder' }),
            homes: block({ access: 'owner', canCreate: 'owner' }),
            closed: block({ canCreate: true }),
            frozen: block({ access: true }),
          };
        })()",
    ));
    server.await_log("`access` is not set");
    let mut member = server.user_with("kim", json!({ "club": "chess" }));
    let mut founder = server.user_with("lee", json!({ "club": "chess", "role": "founder" }));
    member.set("clubs/chess/a/x", 1).denied();
    founder.set("clubs/go/a/x", 1).denied();
    founder.set("clubs/chess/a/x", 1).ok();
    member.set("clubs/chess/b/x", crowd()).ok();
    member.update("clubs/chess/a", json!({ "y": 2 })).ok();
    member.set("clubs/chess", json!({ "a": { "z": 1 } })).denied();

    let mut outsider = server.user("max");
    for path in ["clubs/chess", "clubs/chess/a", "clubs/chess/a/x", "clubs/none/a"] {
        outsider.get(path).denied();
    }
    outsider.query("clubs/chess/a", json!({ "query": "true" })).denied();
    outsider.remove("clubs/chess/a/x").denied();
    let watched = member.watch("clubs/chess/a");
    assert_eq!(watched.first, json!({ "x": 1, "y": 2 }));
    member.auth(json!(null)).ok();
    assert!(watched.is_revoked(&mut member));

    outsider.set("homes/max/a/x", 1).ok();
    outsider.set("homes/kim/a/x", 1).denied();
    server.anonymous().set("homes/undefined/a/x", 1).denied();
    outsider.set("closed/c/a/x", 1).denied();
    outsider.set("frozen/f/a/x", 1).denied();
    server.service().set("frozen/f/a/x", 1).ok();
    outsider.set("frozen/f/a/y", 1).ok();
}
