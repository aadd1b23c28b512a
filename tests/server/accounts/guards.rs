use super::*;
use crate::harness::{SERVICE_KEY, token};

#[test]
fn bad_input_is_refused_and_creates_nothing() {
    let server = start();
    let long = "a".repeat(129);
    let names = ["", " ada", "ada\n", "\u{430}da", "a/b", ".ada", &long];
    let others = [
        credentials("ada", "short"),
        credentials("ada", &"x".repeat(1025)),
        json!({ "username": "ada" }),
        json!({ "username": null, "password": null }),
        json!({ "username": "ada", "password": 1234567890 }),
        json!({ "username": "ada", "password": PASSWORD, "claims": {} }),
        json!(["ada", PASSWORD]),
        json!([]),
    ];
    for body in names.map(|name| credentials(name, PASSWORD)).into_iter().chain(others) {
        let message = refused(server.account("createuser", None, body), 400, "bad_request");
        assert!(!message.contains("1234567890"));
    }
    refused(server.fetch("POST /auth/login", &[], "{\"username\":"), 400, "bad_request");
    refused(log_in(&server, "ada", &"x".repeat(33_000)), 413, "too_large");
    sign_up(&server, "ada");
}

#[test]
fn one_of_many_parallel_signups_gets_the_name() {
    let server = start();
    let body = |n: usize| credentials(["ada", "ADA"][n % 2], PASSWORD);
    let pages = in_parallel(6, |n| server.account("createuser", None, body(n)));
    assert_eq!((with_status(&pages, 200), with_status(&pages, 409)), (1, 5));
}

#[test]
fn guessing_is_stopped_alike_for_known_and_unknown_names() {
    let server = start();
    sign_up(&server, "ada");
    sign_up(&server, "bob");
    let [known, unknown] = [["ada", "ADA"], ["eve", "EVE"]].map(|spellings| {
        let pages = in_parallel(16, |n| log_in(&server, spellings[n % 2], "a wrong guess"));
        assert_eq!((with_status(&pages, 401), with_status(&pages, 429)), (10, 6));
        pages.into_iter().find(|page| page.status == 401).unwrap().body
    });
    assert_eq!(known, unknown);
    let limited = log_in(&server, "ada", PASSWORD);
    assert!(limited.header("retry-after").unwrap().parse::<u32>().unwrap() > 0);
    refused(limited, 429, "rate_limited");
    // Right passwords do not use up an account's allowance.
    for _ in 0..11 {
        login_of(log_in(&server, "bob", PASSWORD));
    }
}

#[test]
fn signups_from_one_address_are_limited() {
    let server = start();
    let attempt = || server.account("createuser", None, credentials("not a name", PASSWORD));
    let allowed = (0..2000).take_while(|_| attempt().status == 400).count();
    assert!((600..2000).contains(&allowed), "{allowed}");
}

#[test]
fn only_the_token_of_a_login_acts_on_an_account() {
    let server = start();
    let login = sign_up(&server, "ada");
    let minted = token(&login.uid, json!({ "jti": "x" }));
    let change = json!({ "oldPassword": PASSWORD, "newPassword": "a new password" });
    for token in [None, Some(&*minted), Some(SERVICE_KEY), Some("nonsense")] {
        for (action, body) in
            [("logout", json!({})), ("refresh", json!({})), ("changepassword", change.clone())]
        {
            refused(server.account(action, token, body), 401, "unauthenticated");
        }
    }
    let upgrade = server.account("createuser", Some(&minted), credentials("bob", PASSWORD));
    refused(upgrade, 401, "unauthenticated");
    for claims in [json!({ "iss": "larch:account" }), json!({ "iss": "larch:account", "jti": "x" })]
    {
        server.anonymous().auth(token(&login.uid, claims)).fails("unauthenticated");
    }
    server.bearer(&login.token).get("names/ada").ok();
}
