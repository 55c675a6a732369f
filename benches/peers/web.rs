//! The web console with many busy ports, and a line beside a browser that floods the daemon.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use tungstenite::client::IntoClientRequest;
use tungstenite::{Message, WebSocket};

use crate::common::{self, median};
use crate::device::console_output;
use crate::figure::Row;
use crate::many_lines::ManyLines;
use crate::process::Process;
use crate::scaling::{paced_replies, rows_beside, while_repeating};

const WEB: &str = "[web]\nlisten = '127.0.0.1:0'\n";
const PORTS: usize = 200;
/// Each busy port gets a tenth of a second's worth of output at 115200 baud, ten times a second.
const BURST_BYTES: usize = 1152;
const BURST_INTERVAL: Duration = Duration::from_millis(100);
/// A quick typist's pause between keys.
const KEY_INTERVAL: Duration = Duration::from_millis(60);

pub fn measure() -> io::Result<Vec<Row>> {
    let [alone, busy] = [typing_times(1)?, typing_times(PORTS)?];
    let mut rows = vec![
        Row::new("web console, 200 busy ports: a key until its frame, median", alone[0], busy[0]),
        Row::new("web console, 200 busy ports: `status`, median", alone[1], busy[1]),
    ];
    let mut many_lines = ManyLines::start(1, WEB)?;
    let alone = paced_replies(&mut many_lines.devices[0])?;
    let mut flooder = Session::log_in(&many_lines.daemon)?.socket()?;
    let flood = || call(&mut flooder, "status", &json!({})).map(drop);
    let beside = while_repeating(flood, || paced_replies(&mut many_lines.devices[0]))?;
    rows.extend(rows_beside("a flooding browser", &alone, &beside));
    Ok(rows)
}

/// Returns the median times of a key and of `status`, while all ports but the first are busy.
fn typing_times(ports: usize) -> io::Result<[Duration; 2]> {
    let mut many_lines = ManyLines::start(ports, WEB)?;
    let mut echoing: File = many_lines.devices.remove(0).into();
    let session = Session::log_in(&many_lines.daemon)?;
    let (mut screen, mut keys) = (session.socket()?, session.socket()?);
    call(&mut screen, "screen", &json!({ "port": "line0" }))?;
    screen.read().map_err(io::Error::other)?;
    let output = console_output(BURST_BYTES);
    let keep_busy = || {
        let mut busy = many_lines.devices.iter_mut();
        busy.try_for_each(|device| device.print(&output)).map(|()| thread::sleep(BURST_INTERVAL))
    };
    let mut round = |_| {
        thread::sleep(KEY_INTERVAL);
        let start = Instant::now();
        call(&mut keys, "type", &json!({ "port": "line0", "bytes": "x" }))?;
        let mut key = [0];
        echoing.read_exact(&mut key).and_then(|()| echoing.write_all(&key))?;
        while !screen.read().map_err(io::Error::other)?.to_string().contains("x\"") {}
        let echoed = start.elapsed();
        call(&mut keys, "status", &json!({}))?;
        Ok([echoed, start.elapsed() - echoed])
    };
    let times =
        while_repeating(keep_busy, || (0..100).map(&mut round).collect::<io::Result<Vec<_>>>())?;
    Ok([0, 1].map(|index| median(times.iter().map(|pair| pair[index]))))
}

fn call(socket: &mut WebSocket<TcpStream>, method: &str, params: &Json) -> io::Result<()> {
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    socket.send(Message::text(request.to_string())).map_err(io::Error::other)?;
    match socket.read().map_err(io::Error::other)?.to_string() {
        reply if reply.contains("\"result\"") => Ok(()),
        reply => Err(io::Error::other(reply)),
    }
}

struct Session {
    address: String,
    cookie: String,
    key: String,
}

impl Session {
    fn log_in(daemon: &Process) -> io::Result<Self> {
        let mut web = Command::new(common::wpl());
        let link = web.args(["web", "--socket"]).arg(daemon.folder().join("wpl.sock")).output()?;
        let link = String::from_utf8_lossy(&link.stdout);
        let (address, token) = (between(&link, "//", '/')?, between(&link, "#login=", '\n')?);
        let (mut stream, mut response) = (TcpStream::connect(&address)?, String::new());
        let body = json!({ "token": token }).to_string();
        write!(
            stream,
            "POST /session HTTP/1.0\r\nHost: {address}\r\nOrigin: http://{address}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )?;
        stream.read_to_string(&mut response)?;
        let cookie = between(&response, "set-cookie: ", ';')?;
        Ok(Self { address, cookie, key: between(&response, "\"key\":\"", '"')? })
    }

    fn socket(&self) -> io::Result<WebSocket<TcpStream>> {
        let Self { address, cookie, key } = self;
        let url = format!("ws://{address}/control?key={key}");
        let mut request = url.into_client_request().map_err(io::Error::other)?;
        for (name, value) in [("origin", &format!("http://{address}")), ("cookie", cookie)] {
            request.headers_mut().insert(name, value.parse().map_err(io::Error::other)?);
        }
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        Ok(tungstenite::client(request, stream).map_err(io::Error::other)?.0)
    }
}

fn between(text: &str, before: &str, after: char) -> io::Result<String> {
    let found = text.split_once(before).and_then(|(_, rest)| rest.split(after).next());
    found
        .map(str::to_owned)
        .ok_or_else(|| io::Error::other(format!("{before:?} is not in {text:?}")))
}
