//! A plain WebSocket client for a server on the starter rules. It subscribes, makes a write that the
//! rules grant, then one that they deny, and prints every frame.
//!
//!     cargo run --release --example client -- "$(target/release/larch token --uid alice)"

use std::error::Error;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{Message, connect};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let token = arguments.next().ok_or("usage: client TOKEN [ws://HOST:PORT/ws]")?;
    let url = arguments.next().unwrap_or_else(|| "ws://127.0.0.1:7420/ws".into());
    let (mut socket, _) = connect(&url).map_err(|error| format!("no server at {url}: {error}"))?;

    let mut next_id = 0;
    let mut request = |purpose: &str, mut request: Value| -> Result<Value, Box<dyn Error>> {
        next_id += 1;
        request["requestId"] = next_id.into();
        println!("\n# {purpose}");
        socket.send(Message::text(request.to_string()))?;
        loop {
            let Message::Text(text) = socket.read()? else { continue };
            println!("{text}");
            let frame: Value = serde_json::from_str(&text)?;
            if frame["requestId"] == next_id {
                return Ok(frame);
            }
        }
    };

    let signed_in = request("Sign in", json!({"action": "auth", "token": token}))?;
    let message = json!({"author": signed_in["data"]["uid"], "text": "Hello", "sentAt": {".sv": "timestamp"}});
    request("Subscribe to the board", json!({"action": "subscribe", "path": "messages"}))?;
    request(
        "Post a message: the subscription's event arrives, then the reply",
        json!({"action": "push", "path": "messages", "data": message}),
    )?;
    request(
        "Write to another user's space: denied",
        json!({"action": "set", "path": ["users", "someone-else", "name"], "data": "Mallory"}),
    )?;
    Ok(socket.close(None)?)
}
