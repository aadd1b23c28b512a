use super::*;

const LOOPING: &str =
    "{ fine: { read: true, write: true }, loop: { read() { for (;;); }, write() { for (;;); } } }";
const MOST_OVERRUNS: f64 = 30.0;

#[test]
fn queued_requests_stop_costing_time_and_reconnecting_does_not_help() {
    let server = start_behind_proxy(&rules(LOOPING), &[]);
    let requests = [
        ("192.0.2.1", json!({ "action": "set", "path": "loop", "data": 1 })),
        ("192.0.2.2", json!({ "action": "get", "path": "loop" })),
    ];
    for (address, request) in requests {
        let (mut client, before) =
            (client_at(&server, address), server.metric("rule_overruns_total"));
        (0..300).for_each(|_| _ = client.post(request.clone()));
        let replies: Vec<_> = (0..300).map(|_| client.next_reply()).collect();
        replies[0].denied();
        let cut_off = replies.iter().filter(|reply| reply.0["code"] == "rate_limited");
        assert!(cut_off.count() >= 300 - MOST_OVERRUNS as usize);
        assert!(server.metric("rule_overruns_total") - before <= MOST_OVERRUNS);
        // One or two may have been forgiven meanwhile.
        let mut again = (0..4).map(|_| client_at(&server, address).send(request.clone()));
        assert!(again.any(|reply| reply.0["code"] == "rate_limited"));
        client_at(&server, "192.0.2.3").set("fine", 1).ok();
    }
}

#[test]
fn subscriptions_whose_rules_start_to_overrun_are_ended_cheaply() {
    let rules = rules("{ a: { read({ root }) { while (root.on); return true; } } }");
    let server = Server::start(&rules);
    let mut client = server.anonymous();
    (0..100).for_each(|_| drop(client.watch("a")));
    server.service().set("on", true).ok();
    client.catch_up();
    assert_eq!(client.events.iter().filter(|event| event["event"] == "revoked").count(), 100);
    assert!(client.events.iter().any(|event| event["code"] == "rate_limited"));
    assert!(server.metric("rule_overruns_total") <= MOST_OVERRUNS);
}

#[test]
fn a_crowd_of_costly_queries_takes_few_threads_and_others_are_served() {
    let items: Json = (0..300).map(|n| (n.to_string(), json!(Vec::from_iter(0..100)))).collect();
    let flags = ["--max-connections-per-address", "0", "--max-request-rate", "0"];
    let server =
        start_behind_proxy(OPEN, &flags).holding(json!({ "items": items, "few": { "a": 1 } }));
    let query = "child.some(a => child.some(b => a + b < 0))";
    let mut crowd: Vec<_> = (0..600).map(|_| client_at(&server, "192.0.2.1")).collect();
    for client in &mut crowd {
        client.post(json!({ "action": "query", "path": "items", "query": query }));
    }
    let cores = std::thread::available_parallelism().unwrap().get() as f64;
    let mut other = client_at(&server, "192.0.2.2");
    other.set("a", 1).ok();
    other.get("a").is(1);
    other.query("few", json!({ "query": "child === 1" })).lists(&["a"]);
    // One look may fall between two turns. With no turns it would stay at hundreds for minutes.
    eventually("a few queries run", || {
        (1.0..=8.0 * cores).contains(&server.metric("slow_requests"))
    });
}
