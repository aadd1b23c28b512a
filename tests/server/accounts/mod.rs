//! The `/auth/` routes, and what they do to open sockets.

mod guards;
mod logins;

use crate::harness::{Client, Json, Page, Server, json, rules};

const PASSWORD: &str = "correct horse battery";

struct Login {
    uid: String,
    token: String,
}

fn start() -> Server {
    let rules = rules(
        r#"{
            members: { read: "admin.uid != null", write: "admin.uid != null" },
            staff: { read: "admin.claims.role == 'staff'" },
            guests: { read: "admin.claims.isAnonymous === true" },
            names: { $name: { read: "admin.username == $name" } },
        }"#,
    );
    Server::start_with(&rules, &["--log", "debug"])
}

fn credentials(username: &str, password: &str) -> Json {
    json!({ "username": username, "password": password })
}

#[track_caller]
fn login_of(page: Page) -> Login {
    let data = page.reply().ok();
    assert_eq!((page.status, page.header("cache-control")), (200, Some("no-store")));
    let text = |name: &str| data[name].as_str().unwrap().to_owned();
    Login { uid: text("uid"), token: text("token") }
}

#[track_caller]
fn refused(page: Page, status: u16, code: &str) -> String {
    assert_eq!(page.status, status, "{}", page.body);
    page.reply().fails(code)
}

#[track_caller]
fn sign_up(server: &Server, username: &str) -> Login {
    login_of(server.account("createuser", None, credentials(username, PASSWORD)))
}

#[track_caller]
fn guest(server: &Server) -> Login {
    login_of(server.account("createuser", None, json!({})))
}

fn log_in(server: &Server, username: &str, password: &str) -> Page {
    server.account("login", None, credentials(username, password))
}

/// The kinds of event that the client has had since this was last asked.
fn events(client: &mut Client) -> Vec<Json> {
    client.catch_up();
    client.events.drain(..).map(|event| event["event"].clone()).collect()
}

fn in_parallel(count: usize, request: impl Fn(usize) -> Page + Sync) -> Vec<Page> {
    let request = &request;
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count).map(|n| scope.spawn(move || request(n))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn with_status(pages: &[Page], status: u16) -> usize {
    pages.iter().filter(|page| page.status == status).count()
}
