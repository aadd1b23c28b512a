use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;
use crate::harness::{OPEN, SERVICE_KEY, now_seconds};

fn set_claims(server: &Server, login: &Login, claims: Json) -> Page {
    server.account("setclaims", Some(SERVICE_KEY), json!({ "uid": login.uid, "claims": claims }))
}

#[test]
fn accounts_and_logouts_survive_a_crash_and_stay_out_of_the_tree_and_the_log() {
    let mut server = start();
    let first = sign_up(&server, "Ada");
    let second = login_of(log_in(&server, "aDA", PASSWORD));
    assert_eq!(first.uid, second.uid);
    server.account("logout", Some(&first.token), json!({})).reply().ok();
    let log = server.log();
    assert!(!log.contains(PASSWORD) && !log.contains(&first.token));
    server.restart();

    server.anonymous().auth(&*first.token).fails("unauthenticated");
    let mut client = server.anonymous();
    let who = client.auth(&*second.token).ok();
    assert_eq!((&who["uid"], &who["username"]), (&json!(first.uid), &json!("Ada")));
    assert_eq!(who["claims"], json!({}));
    assert!(who["expiresAt"].as_f64().unwrap() / 1000.0 > now_seconds() + 29.0 * 86_400.0);
    client.get("names/Ada").ok();
    client.get("names/Bob").denied();
    assert_eq!(login_of(log_in(&server, "ada", PASSWORD)).uid, first.uid);
    assert!(!server.service().get("").ok().to_string().contains(&first.uid));
}

#[test]
fn a_logout_signs_out_the_sockets_of_that_login_alone() {
    let server = start();
    let (phone, laptop) = (sign_up(&server, "ada"), login_of(log_in(&server, "ada", PASSWORD)));
    let later = login_of(server.account("refresh", Some(&phone.token), json!({})));
    let mut clients = [&phone, &later, &laptop].map(|login| server.bearer(&login.token));
    let _mirrors = clients.each_mut().map(|client| client.watch("members"));

    let bearer = format!("bearer {}", phone.token);
    server.fetch("POST /auth/logout", &[("Authorization", &bearer)], "").reply().ok();
    server.service().set("members/news", 1).ok();
    let [ended @ .., other] = &mut clients;
    for client in ended {
        client.catch_up();
        assert_eq!(client.events[0], json!({ "event": "expired", "reason": "login_ended" }));
        assert_eq!(events(client), ["expired", "revoked"]);
        client.set("members/news", 2).denied();
    }
    assert_eq!(events(other), ["change"]);
    refused(server.account("refresh", Some(&later.token), json!({})), 401, "unauthenticated");
    other.auth(&*later.token).fails("unauthenticated");
    other.get("members").denied();
}

#[test]
fn a_new_password_ends_every_login() {
    let server = start();
    let (own, other) = (sign_up(&server, "ada"), login_of(log_in(&server, "ada", PASSWORD)));
    let mut clients = [&own, &other].map(|login| server.bearer(&login.token));
    let change = |old: &str, new: &str| {
        let body = json!({ "oldPassword": old, "newPassword": new });
        server.account("changepassword", Some(&own.token), body)
    };
    refused(change("not the password", "a new password"), 401, "unauthenticated");
    refused(change(PASSWORD, "short"), 400, "bad_request");
    assert!(events(&mut clients[0]).is_empty());

    let fresh = login_of(change(PASSWORD, "caf\u{e9} au lait"));
    clients.iter_mut().for_each(|client| assert_eq!(events(client), ["expired"]));
    server.bearer(&fresh.token).get("names/ada").ok();
    refused(log_in(&server, "ada", PASSWORD), 401, "unauthenticated");
    assert_eq!(login_of(log_in(&server, "ada", "cafe\u{301} au lait")).uid, own.uid);
}

#[test]
fn claims_reach_open_sockets_and_old_tokens_keep_no_old_role() {
    let server = start();
    let login = guest(&server);
    let mut client = server.bearer(&login.token);
    client.get("staff").denied();
    set_claims(&server, &login, json!({ "role": "staff" })).reply().ok();
    let _mirror = client.watch("staff");
    let claims = server.anonymous().auth(&*login.token).ok()["claims"].clone();
    assert_eq!(claims, json!({ "role": "staff", "isAnonymous": true }));

    set_claims(&server, &login, json!({})).reply().ok();
    assert_eq!(events(&mut client), ["revoked"]);
    client.get("guests").ok();
    server.bearer(&login.token).get("staff").denied();

    let deep = (0..30).fold(json!(1), |inner, _| json!({ "a": inner }));
    let long = json!({ "a": "x".repeat(5000) });
    let reserved = ["username", "isAnonymous", "sub"].map(|name| json!({ name: false }));
    for claims in [deep, long, json!([]), json!(null)].into_iter().chain(reserved) {
        refused(set_claims(&server, &login, claims), 400, "bad_request");
    }
    let body = json!({ "uid": login.uid, "claims": { "role": "staff" } });
    refused(
        server.account("setclaims", Some(&login.token), body.clone()),
        403,
        "permission_denied",
    );
    refused(server.account("setclaims", None, body), 401, "unauthenticated");
    refused(
        set_claims(&server, &Login { uid: "x".into(), ..login }, json!({})),
        400,
        "bad_request",
    );
}

#[test]
fn a_guest_takes_a_name_and_keeps_its_uid() {
    let server = start();
    sign_up(&server, "taken");
    let login = guest(&server);
    let mut client = server.bearer(&login.token);
    client.get("guests").ok();
    let upgrade =
        |name| server.account("createuser", Some(&login.token), credentials(name, PASSWORD));
    refused(upgrade("Taken"), 409, "conflict");
    assert_eq!(login_of(upgrade("ada")).uid, login.uid);
    client.get("guests").denied();
    client.get("names/ada").ok();
    assert!(client.events.is_empty());
    refused(upgrade("second"), 400, "bad_request");
    assert_eq!(login_of(log_in(&server, "ada", PASSWORD)).uid, login.uid);
}

#[test]
fn parallel_refreshes_each_give_a_later_token_until_they_are_limited() {
    let server = start();
    let login = guest(&server);
    let expiry = |token: &str| server.anonymous().auth(token).ok()["expiresAt"].as_u64().unwrap();
    let pages = in_parallel(45, |_| server.account("refresh", Some(&login.token), json!({})));
    assert!(with_status(&pages, 200) >= 30 && with_status(&pages, 429) > 0);
    for page in pages.into_iter().filter(|page| page.status != 429) {
        assert!(expiry(&login_of(page).token) > expiry(&login.token));
    }
}

#[test]
fn firebase_rules_tell_guests_from_users() {
    let mut server = Server::new();
    server.rules_name = "database.rules.json";
    let rule =
        "auth.provider === 'password' && auth.token.firebase.sign_in_provider !== 'anonymous'";
    server.write_rules(json!({ "rules": { ".read": rule } }).to_string());
    server.try_start(&[]).unwrap();
    server.bearer(&sign_up(&server, "ada").token).get("a").ok();
    server.bearer(&guest(&server).token).get("a").denied();
}

#[test]
fn an_account_change_that_storage_loses_leaves_sockets_as_they_were() {
    for action in ["logout", "setclaims"] {
        let mut server = start();
        // With the signal ignored, a write past the file size limit is an error like a full disk.
        let (larch, mut shell) = (server.serve_command(&[]), Command::new("sh"));
        shell.args(["-c", "trap '' XFSZ; exec \"$@\"", "sh"]).arg(larch.get_program());
        shell.args(larch.get_args()).current_dir(server.folder.path()).env_clear();
        shell.envs(larch.get_envs().filter_map(|(name, value)| Some((name, value?))));
        server.try_spawn(shell).unwrap();
        let login = guest(&server);
        let mut client = server.bearer(&login.token);
        server.service().set("filler", "x".repeat(200_000)).ok();
        let _mirror = client.watch("members");
        let limit = Rlimit { current: Some(100_000), maximum: Some(100_000) };
        prlimit(Pid::from_raw(server.pid() as i32), Resource::Fsize, limit).unwrap();

        let change = || match action {
            "logout" => server.account(action, Some(&login.token), json!({})),
            _ => set_claims(&server, &login, json!({ "role": "staff" })),
        };
        refused(change(), 500, "outcome_unknown");
        refused(change(), 503, "unavailable");
        for client in [&mut client, &mut server.bearer(&login.token)] {
            assert!(events(client).is_empty());
            client.get("members").ok();
            client.get("staff").denied();
        }
    }
}

#[test]
fn closed_signup_leaves_login_and_the_service_key() {
    let server = Server::start_with(OPEN, &["--no-signup"]);
    for body in [json!({}), credentials("ada", PASSWORD)] {
        refused(server.account("createuser", None, body), 403, "permission_denied");
    }
    let made = server.account("createuser", Some(SERVICE_KEY), credentials("ada", PASSWORD));
    assert_eq!(login_of(made).uid, login_of(log_in(&server, "ada", PASSWORD)).uid);
}
