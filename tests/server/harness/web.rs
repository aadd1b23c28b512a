//! Plain HTTP, sent exactly as spelt.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::{Json, PATIENCE, Reply, SERVICE_KEY, Server};

pub struct Page {
    pub status: u16,
    head: String,
    pub body: String,
}

impl Page {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    #[track_caller]
    pub fn reply(&self) -> Reply {
        Reply(serde_json::from_str(&self.body).unwrap())
    }
}

impl Server {
    /// `line` is a method and a target, such as `GET /`.
    pub fn fetch(&self, line: &str, headers: &[(&str, &str)], body: &str) -> Page {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let headers: String =
            headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let (port, length) = (self.port, body.len());
        let request = format!(
            "{line} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nContent-Length: {length}\r\n{headers}\r\n{body}"
        );
        stream.write_all(request.as_bytes()).unwrap();
        let (mut reader, mut head) = (BufReader::new(stream), String::new());
        while reader.read_line(&mut head).unwrap() > "\r\n".len() {}
        let status = head.split(' ').nth(1).unwrap().parse().unwrap();
        let mut page = Page { status, head, body: String::new() };
        if let Some(length) = page.header("content-length").filter(|_| !line.starts_with("HEAD")) {
            reader.take(length.parse().unwrap()).read_to_string(&mut page.body).unwrap();
        }
        page
    }

    /// The value of `larch_NAME` in `/metrics`.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let page =
            self.fetch("GET /metrics", &[("Authorization", &format!("Bearer {SERVICE_KEY}"))], "");
        let prefix = format!("larch_{name} ");
        page.body.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()
    }

    pub fn refusals(&self, limit: &str) -> f64 {
        self.metric(&format!(r#"refusals_total{{limit="{limit}"}}"#))
    }

    /// Calls `/auth/ACTION`.
    pub fn account(&self, action: &str, token: Option<&str>, body: Json) -> Page {
        let bearer = token.map(|token| format!("Bearer {token}"));
        let headers = Vec::from_iter(bearer.as_deref().map(|bearer| ("Authorization", bearer)));
        self.fetch(&format!("POST /auth/{action}"), &headers, &body.to_string())
    }
}
