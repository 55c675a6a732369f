//! A client of the console that is not a browser, and so can send anything.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value as Json, json};
use tungstenite::client::IntoClientRequest;
use tungstenite::{HandshakeError, Message, WebSocket};

use super::PASSWORD;
use crate::support::{Daemon, TIMEOUT};

#[derive(Clone)]
pub struct Client {
    pub address: String,
    /// The headers of each request. One whose value is empty is left out.
    headers: Vec<(&'static str, String)>,
    pub key: String,
}

pub struct Response {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Response {
    pub fn header(&self, name: &str) -> &str {
        let mut lines = self.head.lines();
        lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
    }
}

impl Client {
    pub fn of(daemon: &Daemon) -> Self {
        Self::at(&super::listening_address(daemon))
    }

    pub fn at(address: &str) -> Self {
        let headers = vec![("host", address.to_owned()), ("origin", format!("http://{address}"))];
        Self { address: address.to_owned(), headers, key: String::new() }
    }

    /// Returns a client that has logged in as the user who is named after this role.
    #[track_caller]
    pub fn logged_in(daemon: &Daemon, role: &str) -> Self {
        let mut client = Self::of(daemon);
        assert_eq!(client.log_in(&json!({ "name": role, "password": PASSWORD })).status, 200);
        client
    }

    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let mut other = self.clone();
        other.headers.retain(|(known, _)| *known != name);
        other.headers.extend((!value.is_empty()).then(|| (name, value.to_owned())));
        other
    }

    pub fn log_in(&mut self, login: &Json) -> Response {
        let response = self.request("POST", "/session", &login.to_string());
        if response.status == 200 {
            *self = self.with("cookie", response.header("set-cookie").split(';').next().unwrap());
            let body: Json = serde_json::from_str(&response.body).unwrap();
            self.key = body["key"].as_str().unwrap().to_owned();
        }
        response
    }

    pub fn get(&self, path: &str) -> Response {
        self.request("GET", path, "")
    }

    pub fn request(&self, method: &str, path: &str, body: &str) -> Response {
        let headers: String =
            self.headers.iter().map(|(it, value)| format!("{it}: {value}\r\n")).collect();
        let (mut stream, mut response) = (self.connect(), String::new());
        let request = format!(
            "{method} {} HTTP/1.1\r\n{headers}connection: close\r\n\
             content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
            self.with_key(path),
            body.len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        Response { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    /// Opens the WebSocket, or returns the status with which that is refused.
    pub fn socket(&self) -> Result<Socket, u16> {
        let url = format!("ws://{}{}", self.address, self.with_key("/control"));
        let mut request = url.into_client_request().unwrap();
        for (name, value) in &self.headers {
            request.headers_mut().insert(*name, value.parse().unwrap());
        }
        match tungstenite::client(request, self.connect()) {
            Ok((socket, _)) => Ok(Socket { socket, early: VecDeque::new() }),
            Err(HandshakeError::Failure(tungstenite::Error::Http(refusal))) => {
                Err(refusal.status().as_u16())
            }
            Err(error) => panic!("{error}"),
        }
    }

    fn with_key(&self, path: &str) -> String {
        format!("{path}{}key={}", if path.contains('?') { '&' } else { '?' }, self.key)
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream
    }
}

pub struct Socket {
    socket: WebSocket<TcpStream>,
    /// The notifications that came while a reply was awaited.
    early: VecDeque<Json>,
}

impl Socket {
    pub fn of(daemon: &Daemon, role: &str) -> Self {
        Client::logged_in(daemon, role).socket().unwrap()
    }

    pub fn send(&mut self, text: &str) {
        self.socket.send(Message::text(text)).unwrap();
    }

    /// Returns the next message, or the reason that the daemon gives for closing the connection.
    pub fn read(&mut self) -> Result<Json, String> {
        loop {
            match self.socket.read().map_err(|error| error.to_string())? {
                Message::Text(text) => return Ok(serde_json::from_str(&text).unwrap()),
                Message::Close(frame) => return Err(frame.unwrap().reason.to_string()),
                _ => {}
            }
        }
    }

    /// Returns a request's result, or its error's message.
    pub fn call(&mut self, method: &str, params: Json) -> Result<Json, String> {
        self.send(
            &json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string(),
        );
        loop {
            let message = self.read().unwrap();
            match message["error"]["message"].as_str() {
                Some(error) => return Err(error.to_owned()),
                None if message["id"] == 1 => return Ok(message["result"].clone()),
                None => self.early.push_back(message),
            }
        }
    }

    /// Reads frames until a row has this text, and returns all the rows that they had.
    pub fn await_row(&mut self, text: &str) -> String {
        let mut seen = String::new();
        loop {
            let message = self.early.pop_front().unwrap_or_else(|| self.read().unwrap());
            let (frame, start) = (&message["params"], seen.len());
            for row in [&frame["scrolled"], &frame["rows"]]
                .map(Json::as_array)
                .into_iter()
                .flatten()
                .flatten()
            {
                let spans = row.as_array().into_iter().flatten();
                seen.extend(spans.map(|span| span["text"].as_str().unwrap()).chain(["\n"]));
            }
            if seen[start..].contains(text) {
                return seen;
            }
        }
    }
}
