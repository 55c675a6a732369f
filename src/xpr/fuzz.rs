//! Fuzz targets: each protocol against a peer that wraps valid checks around arbitrary content.

use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::test_support::{File, Side};
use super::{Direction, kermit, xymodem, zmodem};
use crate::base::fuzzing::{Input, on_paused_clock};
use crate::sim::wire::{End, Wire};

/// Bytes that the peer sends after a pause.
pub(crate) struct Message {
    pause: Duration,
    bytes: Vec<u8>,
}

/// Splits the input into messages, each either raw bytes or a valid frame made by `frame`.
pub(crate) fn messages(input: Input, frame: fn(&mut Input) -> Vec<u8>) -> Vec<Message> {
    input.repeat(|input| {
        let selector = input.byte();
        let pause = Duration::from_millis([0, 50, 50, 1500][usize::from(selector & 3)]);
        Message {
            pause,
            bytes: if selector < 0xe0 { frame(input) } else { input.piece().to_vec() },
        }
    })
}

/// Returns a line whose far end sends `messages`, reads nothing, and then stays silent.
pub(crate) fn scripted_line(messages: Vec<Message>) -> End {
    let (near, mut far) = Wire { buffer: 1 << 20, ..Wire::default() }.ends();
    tokio::spawn(async move {
        for Message { pause, bytes } in messages {
            tokio::time::sleep(pause).await;
            let _ = far.write_all(&bytes).await;
        }
        std::future::pending::<()>().await;
    });
    near
}

pub(crate) fn zmodem(bytes: &[u8]) {
    transfer(bytes, &["zmodem", "zedzap"], zmodem::fuzz::frame);
}

pub(crate) fn xymodem(bytes: &[u8]) {
    transfer(bytes, &["xmodem", "xmodem-1k", "ymodem", "ymodem-g"], xymodem::fuzz::frame);
}

pub(crate) fn kermit(bytes: &[u8]) {
    transfer(bytes, &["kermit"], kermit::fuzz::frame);
}

/// Runs one transfer. `Side::run` panics if it never ends.
fn transfer(bytes: &[u8], protocols: &[&str], frame: fn(&mut Input) -> Vec<u8>) {
    let mut input = Input(bytes);
    let (protocol, direction) =
        (input.choose(protocols), input.choose(&[Direction::Receive, Direction::Send]));
    let files = [File::random("a", 1500), File::new("b", "two\nlines\n")];
    let count = if protocol.starts_with("xmodem") { 1 } else { files.len() };
    let side = Side::with(&files[..count]).option("retries", "3");
    // These options choose other exchanges. A protocol that does not have them ignores them.
    let extras =
        [("retries", "3"), ("get", "a"), ("list", "*"), ("finish", "TRUE"), ("fallback", "TRUE")];
    let (key, value) = extras[bytes.len() % extras.len()];
    let side = side.option(key, value);
    let messages = messages(input, frame);
    let report =
        on_paused_clock(async { side.run(protocol, direction, scripted_line(messages)).await });
    if let Err(failure) = report.result {
        crate::base::fuzzing::assert_printable(failure.message());
    }
}
