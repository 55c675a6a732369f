//! A minimal HTTP server for metrics: one `GET` per connection.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::daemon::HttpListener;

pub(super) const OK: &str = "200 OK";
pub(super) const NOT_FOUND: &str = "404 Not Found";
pub(super) const UNAVAILABLE: &str = "503 Service Unavailable";
const BAD_REQUEST: &str = "400 Bad Request";

const HEAD_BYTES: u64 = 16 * 1024;
/// How long a client has to send its request and read the response.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_CLIENTS: usize = 64;

pub(super) struct Response {
    pub status: &'static str,
    pub content_type: &'static str,
    pub body: String,
}

impl Response {
    pub fn text(status: &'static str, body: impl Into<String>) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: body.into() }
    }
}

/// Answers each request with the page that `pages` returns for its path.
pub(super) async fn serve<Page: Future<Output = Response> + Send + 'static>(
    listener: HttpListener,
    pages: impl Fn(String) -> Page + Clone + Send + Sync + 'static,
) {
    let serve = |stream| tokio::time::timeout(CLIENT_TIMEOUT, answer(stream, pages.clone()));
    listener.serve_each(MAX_CLIENTS, serve).await;
}

async fn answer<Page: Future<Output = Response>>(
    mut stream: TcpStream,
    pages: impl FnOnce(String) -> Page,
) -> io::Result<()> {
    let request = request_line(&mut stream).await?;
    let words: Vec<_> = request.split_ascii_whitespace().collect();
    let Response { status, content_type, body } = match words[..] {
        ["GET" | "HEAD", target, version] if version.starts_with("HTTP/1.") => {
            pages(target.split('?').next().unwrap_or_default().to_owned()).await
        }
        _ => Response::text(
            BAD_REQUEST,
            "only GET and HEAD are supported, with at most 16 KiB of headers\n",
        ),
    };
    let length = body.len();
    let body = if words.first() == Some(&"HEAD") { "" } else { &body };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {length}\r\n\
         Connection: close\r\n\r\n{body}"
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with unread input would reset the connection, and might lose the response.
    tokio::io::copy(&mut stream.take(HEAD_BYTES), &mut tokio::io::sink()).await.map(drop)
}

/// Reads the request head and returns its first line, or an empty string if the head is truncated
/// or too long.
async fn request_line(stream: &mut TcpStream) -> io::Result<String> {
    let mut head = BufReader::new(stream.take(HEAD_BYTES));
    let (mut first, mut line) = (Vec::new(), Vec::new());
    head.read_until(b'\n', &mut first).await?;
    while head.read_until(b'\n', &mut line).await? > 0 {
        if matches!(&line[..], b"\r\n" | b"\n") {
            return Ok(String::from_utf8_lossy(&first).into_owned());
        }
        line.clear();
    }
    Ok(String::new())
}
