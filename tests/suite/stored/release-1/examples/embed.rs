//! The runtime within a program of one's own: a port that is no serial device, a slave that serves
//! it, and commands told to that slave.
//!
//! `cargo run --example embed`

use std::pin::Pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::io::{BufReader, DuplexStream, ReadBuf};
use wpl::{Failure, Fault, Launch, Port, Result, Runtime};

const SCRIPT: &str = r#"
startup:
    Set readings 0
    Sleep forever

measure:
    Query volts 60 "MEAS? $(1)"
    Let readings readings + 1
    Return $(real(volts))
"#;

/// A port over an in-memory pipe. One over a Bluetooth or a CAN socket would look the same.
struct Pipe(Mutex<DuplexStream>);

impl Pipe {
    fn stream(&self) -> MutexGuard<'_, DuplexStream> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Port for Pipe {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut *self.stream()).poll_read(cx, buffer)).map_err(lost)?;
        let has_ended = buffer.filled().len() == before;
        Poll::Ready(if has_ended { Err(lost("the pipe is closed")) } else { Ok(()) })
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        Pin::new(&mut *self.stream()).poll_write(cx, bytes).map_err(lost)
    }
}

fn lost(reason: impl ToString) -> Failure {
    Fault::Lost.because(reason.to_string())
}

/// The far end: a meter whose channel N carries N and a quarter volts.
async fn meter(stream: DuplexStream) -> std::io::Result<()> {
    let (reader, mut writer) = tokio::io::split(stream);
    let mut commands = BufReader::new(reader).split(b'\r');
    while let Some(command) = commands.next_segment().await? {
        let channel = command.strip_prefix(b"MEAS? ").unwrap_or_default();
        writer.write_all(&[channel, b".25\r\n"].concat()).await?;
    }
    Ok(())
}

async fn open_meter() -> Result<Pipe> {
    let (near, far) = tokio::io::duplex(4096);
    tokio::spawn(meter(far));
    Ok(Pipe(Mutex::new(near)))
}

/// Takes some readings, and gives a line for each.
pub async fn report() -> Result<Vec<String>> {
    let runtime = Runtime::builder().port("meter", open_meter).build()?;
    runtime.load_text("bench", SCRIPT).await?;
    let slave = runtime.launch(Launch::new("BENCH", "bench!startup").port("meter")).await?;

    let mut lines = Vec::new();
    for channel in 1..=2 {
        let parameters = ["measure".into(), channel.into()];
        let reply = runtime.docmd(&slave, "SubJump", &parameters, &[]).await?;
        if let Some(volts) = reply.variables.get("RESULT") {
            lines.push(format!("channel {channel}: {} V", volts.to_real()?));
        }
    }
    if let Some(count) = runtime.getvar(&slave, "readings").await? {
        lines.push(format!("{} readings", count.to_int()?));
    }
    runtime.shutdown().await;
    Ok(lines)
}

#[cfg(not(test))]
#[tokio::main]
async fn main() -> Result<()> {
    println!("{}", report().await?.join("\n"));
    Ok(())
}
