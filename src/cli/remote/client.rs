//! Asks a running gateway. HTTP/1.0 needs no more than a socket: each answer ends when that closes.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use axum::http::Uri;
use clap::Args;
use serde_json::Value;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{ClientConnection, StreamOwned};

use crate::cli::{Failure, terminal};
use crate::protocol::tls;

const CONNECTING: Duration = Duration::from_secs(5);
/// A reload of a large plant, or a write to a slow device, takes long.
const ANSWERING: Duration = Duration::from_secs(120);
const ANSWER_BYTES: u64 = 256 << 20;

#[derive(Args)]
pub struct Client {
    /// The running gateway
    #[arg(long, env = "GATEWAY_URL", default_value = "http://127.0.0.1:8080")]
    url: String,
    /// The token of one of its users
    #[arg(long, env = "GATEWAY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// For https: a .pem file with its certificate's authority [default: the system's]
    #[arg(long, env = "GATEWAY_CA", value_name = "FILE")]
    ca: Option<PathBuf>,
}

pub struct Answer {
    pub status: u16,
    body: BufReader<Box<dyn Read>>,
}

/// For a name in a path or a query.
pub fn escaped(text: &str) -> String {
    let is_safe = |byte: u8| byte.is_ascii_alphanumeric() || b"_.,".contains(&byte);
    text.bytes().map(|byte| if is_safe(byte) { char::from(byte).to_string() } else { format!("%{byte:02X}") }).collect()
}

/// It has no login, no query, and no port that is none.
fn is_plain(url: &Uri) -> bool {
    let (host, authority) =
        (url.host().unwrap_or_default(), url.authority().map_or("", |authority| authority.as_str()));
    let is_bare = authority == url.port().map_or(host.to_owned(), |port| format!("{host}:{}", port.as_str()));
    matches!(url.scheme_str(), Some("http" | "https")) && url.query().is_none() && is_bare
}

fn explain(error: &std::io::Error) -> String {
    if error.kind() == ErrorKind::WouldBlock { "it has fallen silent".to_owned() } else { error.to_string() }
}

impl Answer {
    /// `None` at the end.
    pub fn line(&mut self) -> Result<Option<String>, String> {
        let mut line = String::new();
        let count = self.body.by_ref().take(ANSWER_BYTES).read_line(&mut line).map_err(|error| explain(&error))?;
        Ok((count > 0).then(|| line.trim_end().to_owned()))
    }

    /// A refusal is an error, in the gateway's words.
    pub fn json(self) -> Result<Value, Failure> {
        let mut text = Vec::new();
        let read = self.body.take(ANSWER_BYTES).read_to_end(&mut text);
        let broken = |_| {
            read.map_or_else(|error| explain(&error), |_| format!("the answer ({}) is not a gateway's", self.status))
        };
        let body: Value = serde_json::from_slice(&text).map_err(broken)?;
        let why = body["detail"].as_str().unwrap_or("the request is refused");
        let why = Vec::from_iter(why.lines().map(terminal::inert)).join("\n");
        match self.status {
            200 => Ok(body),
            401 => Err(format!("{why}; set GATEWAY_TOKEN to a user's token").into()),
            _ => Err(why.into()),
        }
    }
}

impl Client {
    /// `route` is what follows `/api/v1/`.
    pub fn ask(&self, method: &str, route: &str, body: &str) -> Result<Value, Failure> {
        self.send(method, route, body, ANSWERING)?.json()
    }

    pub fn get(&self, route: &str) -> Result<Answer, Failure> {
        self.send("GET", route, "", ANSWERING)
    }

    pub fn send(&self, method: &str, route: &str, body: &str, patience: Duration) -> Result<Answer, Failure> {
        let whole = if self.url.contains("://") { self.url.clone() } else { format!("http://{}", self.url) };
        let usage =
            || Failure::Usage("--url takes an address such as http://127.0.0.1:8080, with no login in it".into());
        let url = &whole.parse::<Uri>().ok().filter(is_plain).ok_or_else(usage)?;
        let authority = url.authority().ok_or_else(usage)?;
        let token = self.token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        if token.is_some_and(|token| token.contains(char::is_control)) {
            return Err(Failure::Usage("a token is one line".into()));
        }
        let login = token.map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
        let (base, length) = (url.path().trim_end_matches('/'), body.len());
        let request = format!(
            "{method} {base}/api/v1/{route} HTTP/1.0\r\nHost: {authority}\r\n{login}Content-Length: {length}\r\n\r\n{body}"
        );
        self.exchange(url, &request, patience).map_err(|why| format!("no answer from {whole}: {why}").into())
    }

    fn exchange(&self, url: &Uri, request: &str, patience: Duration) -> Result<Answer, Box<dyn std::error::Error>> {
        let (host, has_tls) =
            (url.host().unwrap_or_default().trim_matches(['[', ']']), url.scheme_str() == Some("https"));
        let mut socket = Err(std::io::Error::other("it has no address"));
        for address in (host, url.port_u16().unwrap_or(if has_tls { 443 } else { 80 })).to_socket_addrs()? {
            socket = socket.or_else(|_| TcpStream::connect_timeout(&address, CONNECTING));
        }
        let mut socket = socket?;
        socket.set_read_timeout(Some(patience))?;
        let stream: Box<dyn Read> = if has_tls {
            let config = tls::connector(self.ca.as_deref(), None)?.config().clone();
            let mut stream =
                StreamOwned::new(ClientConnection::new(config, ServerName::try_from(host.to_owned())?)?, socket);
            stream.write_all(request.as_bytes())?;
            Box::new(stream)
        } else {
            socket.write_all(request.as_bytes())?;
            Box::new(socket)
        };
        let mut answer = Answer { status: 0, body: BufReader::new(stream) };
        let first = answer.line()?.ok_or("it has closed the connection")?;
        answer.status =
            first.split(' ').nth(1).and_then(|status| status.parse().ok()).ok_or("it does not speak HTTP")?;
        while answer.line()?.is_some_and(|header| !header.is_empty()) {}
        Ok(answer)
    }
}
