use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

/// A server whose shell has run `ulimit` with each of these arguments.
fn start_limited(limits: &[&str], flags: &[&str]) -> Server {
    let mut server = Server::new();
    server.write_rules(OPEN);
    let larch = server.serve_command(flags);
    let script: String = limits.iter().map(|limit| format!("ulimit {limit} && ")).collect();
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", &(script + r#"exec "$@""#), "sh"])
        .arg(larch.get_program())
        .args(larch.get_args());
    shell.envs(larch.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell.current_dir(server.folder.path());
    server.try_spawn(shell).unwrap();
    server
}

fn resident(server: &Server) -> usize {
    server.metric("resident_memory_bytes") as usize
}

#[test]
fn clients_cannot_take_the_files_that_snapshots_and_rules_need() {
    let server =
        start_limited(&["-Sn 64", "-Hn 200"], &["--snapshot-after", "1", "--log", "debug"]);
    let mut client = server.anonymous();
    assert_eq!(server.metric("max_connections"), 72.0);
    let _crowd: Vec<_> = (0..300).map(|_| connect(&server)).collect();
    server.await_log("refusing connections");
    server.reload(&rules("{ write() { for (const x of [1]) return x > 0; } }"));
    eventually("a snapshot is written", || {
        client.push("a", 1).ok();
        server.log().contains("wrote a snapshot")
    });
    assert!(!server.log().contains("cannot"), "{}", server.log());
}

#[test]
fn running_out_of_files_is_survived_and_explained_once() {
    let server = Server::start(OPEN);
    let mut client = server.anonymous();
    let pid = Pid::from_raw(server.pid() as i32);
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let usual = prlimit(pid, Resource::Nofile, Rlimit { current: Some(3), maximum }).unwrap();
    let mut waiting = connect(&server);
    server.await_log("cannot accept connections");
    server.await_log("cannot read the rules file");
    client.set("a", 1).ok();
    prlimit(pid, Resource::Nofile, usual).unwrap();
    waiting.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").unwrap();
    assert!(read_to_close(&mut waiting).ends_with("ok\n"));
    assert_eq!(server.log().matches("ulimit -n").count(), 1);
}

#[test]
fn memory_returns_to_its_level_after_ten_thousand_visits() {
    let server = Server::start(OPEN);
    let visit = |visits: std::ops::Range<u32>| {
        for number in visits {
            // A long key makes whatever is left of a visit show.
            server.anonymous().watch(json!([format!("{number:0700}"), "a"]));
        }
        eventually("all have left", || server.metric("connections") == 1.0);
    };
    visit(0..1000);
    let level = resident(&server);
    visit(1000..11_000);
    eventually("memory is back", || resident(&server) < level + 6 * MIB);
}

#[test]
fn a_connection_keeps_nothing_of_a_large_request() {
    let server = Server::start(OPEN);
    let request = r#"{"requestId":0,"action":"get","path":"a"}"#.to_owned() + &" ".repeat(2 * MIB);
    let level = resident(&server);
    let visit = |_| {
        let mut client = server.anonymous();
        send_frame(&mut client, 0x81, request.len(), request.as_bytes());
        client.next_reply().ok();
        client
    };
    let _idle: Vec<_> = (0..60).map(visit).collect();
    eventually("memory is back", || resident(&server) < level + 80 * MIB);
}

#[test]
fn more_unfinished_requests_than_fit_a_memory_cap_do_not_end_the_server() {
    let server = start_limited(&["-d 786432"], &["--max-request-memory", "64MiB"]);
    let most = vec![b' '; 15 * MIB];
    let begin = |_| {
        let mut client = server.anonymous();
        send_frame(&mut client, 0x81, 16 * MIB, &most);
        client
    };
    let _senders: Vec<_> = (0..70).map(begin).collect();
    server.anonymous().set("a", 1).ok();
    assert!(server.refusals("request_memory") >= 60.0);
}
