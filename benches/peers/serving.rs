//! A port that is served by RFC 2217, compared with ser2net.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use crate::common::{self, Endpoint, median, random_bytes};
use crate::figure::Row;
use crate::process::{Launch, Process};

const ROUND_TRIPS: usize = 20_000;
const BULK_BYTES: usize = 32 << 20;
const START_TIME: Duration = Duration::from_secs(30);
const IAC: u8 = 255;
/// WILL and DO for binary mode, and WILL for RFC 2217.
const NEGOTIATION: [u8; 9] = [IAC, 251, 0, IAC, 253, 0, IAC, 251, 44];
/// Where `tests/interop.sh --peers` unpacks ser2net.
const SER2NET: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/peers/usr/sbin/ser2net");

/// A server, with the device at one end of it and a client at the other.
struct Served {
    device: File,
    client: TcpStream,
    server: Process,
}

pub fn measure() -> io::Result<Vec<Row>> {
    let (ours, theirs) = (Served::by(wpl)?.times()?, Served::by(ser2net)?.times()?);
    let work = [
        "served port: a byte to the device and back, median",
        "served port: 32 MiB from the device",
        "served port: 32 MiB to the device",
    ];
    Ok((0..3)
        .map(|row| Row::new(work[row], ours[row], theirs[row]).compared_with("ser2net"))
        .collect())
}

fn wpl(device: &str, port: u16) -> io::Result<Launch> {
    let config =
        format!("[ports.board]\ndevice = '{device}'\nserve = 'rfc2217://127.0.0.1:{port}'");
    Launch::new(common::wpl(), &["daemon", "--config", "wpl.toml", "--socket", "wpl.sock"])?
        .with_file("wpl.toml", config)
}

fn ser2net(device: &str, port: u16) -> io::Result<Launch> {
    // By default it waits for more characters before it sends any, which would lengthen a round
    // trip.
    let config = format!(
        "connection: &board\n  accepter: telnet(rfc2217),tcp(nodelay),127.0.0.1,{port}\n  \
         connector: serialdev,{device},115200n81,local\n  options:\n    chardelay: false\n"
    );
    let mut launch = Launch::new(SER2NET, &["-n", "-u", "-c", "ser2net.yaml"])?
        .with_file("ser2net.yaml", config)?;
    launch.command.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=none");
    Ok(launch)
}

impl Served {
    fn by(launch: fn(&str, u16) -> io::Result<Launch>) -> io::Result<Self> {
        let (endpoint, port) =
            (Endpoint::terminal()?, TcpListener::bind("127.0.0.1:0")?.local_addr()?.port());
        let (server, began) = (launch(&endpoint.path, port)?.start()?, Instant::now());
        let mut client = loop {
            match TcpStream::connect(("127.0.0.1", port)) {
                Ok(client) => break client,
                Err(error) if began.elapsed() > START_TIME => return Err(server.add_stderr(error)),
                Err(_) => std::thread::sleep(Duration::from_millis(10)),
            }
        };
        client.set_nodelay(true)?;
        client.set_read_timeout(Some(START_TIME))?;
        client.write_all(&[&NEGOTIATION[..], b"ready"].concat())?;
        let mut device = File::from(endpoint.line);
        skip_past(&mut device, b"ready")?;
        // The server's own negotiation is over well within this time.
        std::thread::sleep(Duration::from_millis(500));
        device.write_all(b"ready")?;
        skip_past(&mut client, b"ready").map_err(|error| server.add_stderr(error))?;
        Ok(Self { device, client, server })
    }

    fn times(self) -> io::Result<[Duration; 3]> {
        let plain = random_bytes(BULK_BYTES, 0);
        let escaped =
            plain.iter().flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == IAC)));
        let escaped: Vec<_> = escaped.collect();
        let measure = || {
            let round_trips =
                (0..ROUND_TRIPS).map(|_| self.round_trip()).collect::<io::Result<Vec<_>>>()?;
            let from_device = copy((&self.device, &plain), (&self.client, &escaped))?;
            let to_device = copy((&self.client, &escaped), (&self.device, &plain))?;
            Ok([median(round_trips), from_device, to_device])
        };
        measure().map_err(|error: io::Error| self.server.add_stderr(error))
    }

    fn round_trip(&self) -> io::Result<Duration> {
        let (began, mut byte) = (Instant::now(), [0]);
        (&self.client).write_all(b"x")?;
        (&self.device).read_exact(&mut byte)?;
        (&self.device).write_all(&byte)?;
        (&self.client).read_exact(&mut byte)?;
        if byte == *b"x" { Ok(began.elapsed()) } else { Err(io::Error::other("the echo differs")) }
    }
}

/// Times the way of some bytes from one end to the other, and checks what arrives.
fn copy(
    (mut from, sent): (impl Write + Send, &[u8]),
    (mut to, expected): (impl Read, &[u8]),
) -> io::Result<Duration> {
    let (mut arrived, began) = (vec![0; expected.len()], Instant::now());
    std::thread::scope(|scope| {
        scope.spawn(move || from.write_all(sent));
        to.read_exact(&mut arrived)
    })?;
    let time = began.elapsed();
    if arrived == expected { Ok(time) } else { Err(io::Error::other("the copy differs")) }
}

fn skip_past(stream: &mut impl Read, text: &[u8]) -> io::Result<()> {
    let (mut seen, mut byte) = (Vec::new(), [0]);
    while !seen.ends_with(text) {
        stream.read_exact(&mut byte)?;
        seen.extend(byte);
    }
    Ok(())
}
