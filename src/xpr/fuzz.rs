//! Fuzz targets: each protocol against a peer that wraps valid checks around arbitrary content.

use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::rig::{File, Side};
use super::{Direction, kermit, xymodem, zmodem};
use crate::base::fuzzing::{Input, on_paused_clock};
use crate::sim::wire::{End, Wire};

/// Something that the peer says, after a pause.
pub(crate) struct Word {
    pause: Duration,
    bytes: Vec<u8>,
}

/// Each word is either raw bytes or what `frame` makes.
pub(crate) fn words(input: Input, frame: fn(&mut Input) -> Vec<u8>) -> Vec<Word> {
    input.repeat(|input| {
        let manner = input.byte();
        let pause = Duration::from_millis([0, 50, 50, 1500][usize::from(manner & 3)]);
        Word { pause, bytes: if manner < 0xe0 { frame(input) } else { input.piece().to_vec() } }
    })
}

/// A line whose far end says `words`, listens to nothing, and then falls silent.
pub(crate) fn line_that_says(words: Vec<Word>) -> End {
    let (near, mut far) = Wire { buffer: 1 << 20, ..Wire::default() }.ends();
    tokio::spawn(async move {
        for Word { pause, bytes } in words {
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

/// The rig panics if the transfer never ends.
fn transfer(bytes: &[u8], protocols: &[&str], frame: fn(&mut Input) -> Vec<u8>) {
    let mut input = Input(bytes);
    let (protocol, direction) =
        (input.choose(protocols), input.choose(&[Direction::Receive, Direction::Send]));
    let files = [File::random("a", 1500), File::new("b", "two\nlines\n")];
    let count = if protocol.starts_with("xmodem") { 1 } else { files.len() };
    let side = Side::with(&files[..count]).option("retries", "3");
    let words = words(input, frame);
    let report =
        on_paused_clock(async { side.run(protocol, direction, line_that_says(words)).await });
    if let Err(failure) = report.result {
        crate::base::fuzzing::assert_printable(failure.message());
    }
}
