//! A serial line between two programs, on the real clock: 115200 baud, 25 ms each way, and noise.

use std::io;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::common::Endpoint;

pub const BYTES_PER_SECOND: f64 = 11_520.0;
const DELAY: Duration = Duration::from_millis(25);
/// Bytes arrive in pieces of about 4 ms, as they do from a USB adapter.
const PIECE: usize = 48;
/// Bytes are read this far ahead of their send time, so that a late wake-up leaves no gap on the
/// line.
const FIFO: Duration = Duration::from_millis(30);

#[derive(Clone, Copy)]
pub struct Noise {
    /// The chance that a data bit is flipped.
    pub bit_errors: f64,
    pub seed: u64,
}

/// A socket that buffers about as little as a serial driver.
pub fn socket() -> io::Result<Endpoint> {
    let (program, line) = UnixStream::pair()?;
    rustix::net::sockopt::set_socket_send_buffer_size(&program, 4096)?;
    Ok(Endpoint { program: program.into(), path: String::new(), line: line.into() })
}

/// Carries bytes both ways until it is dropped.
pub async fn connect(near: &Endpoint, far: &Endpoint, noise: Noise) -> io::Result<()> {
    let backward = Noise { seed: !noise.seed, ..noise };
    tokio::try_join!(carry(near, far, noise), carry(far, near, backward)).map(drop)
}

async fn carry(from: &Endpoint, to: &Endpoint, noise: Noise) -> io::Result<()> {
    rustix::io::ioctl_fionbio(&from.line, true)?;
    rustix::io::ioctl_fionbio(&to.line, true)?;
    let source = pipe::Receiver::from_owned_fd_unchecked(from.line.try_clone()?)?;
    let mut sink = pipe::Sender::from_owned_fd_unchecked(to.line.try_clone()?)?;
    let (in_flight, mut arriving) = mpsc::channel::<(Instant, Vec<u8>)>(1024);
    let deliver = async {
        while let Some((arrival, piece)) = arriving.recv().await {
            sleep_until(arrival).await;
            sink.write_all(&piece).await?;
        }
        Ok(())
    };
    tokio::try_join!(transmit(source, in_flight, noise), deliver).map(drop)
}

async fn transmit(
    mut source: pipe::Receiver,
    in_flight: mpsc::Sender<(Instant, Vec<u8>)>,
    noise: Noise,
) -> io::Result<()> {
    let mut random = fastrand::Rng::with_seed(noise.seed);
    // Drawing the gaps between errors is far cheaper than drawing for each bit.
    let mut gap = || match noise.bit_errors {
        0.0 => usize::MAX / 2,
        chance => ((1.0 - random.f64()).ln() / (-chance).ln_1p()) as usize,
    };
    let mut next_error = gap();
    let mut idle_from = Instant::now();
    let mut buffer = [0; 2 * PIECE];
    while let count @ 1.. = source.read(&mut buffer).await? {
        idle_from = idle_from.max(Instant::now());
        for piece in buffer[..count].chunks_mut(PIECE) {
            while let Some(byte) = piece.get_mut(next_error / 8) {
                *byte ^= 1 << (next_error % 8);
                next_error += 1 + gap();
            }
            next_error -= 8 * piece.len();
            idle_from += Duration::from_secs_f64(piece.len() as f64 / BYTES_PER_SECOND);
            in_flight.send((idle_from + DELAY, piece.to_vec())).await.map_err(io::Error::other)?;
        }
        if idle_from > Instant::now() + FIFO {
            sleep_until(idle_from - FIFO).await;
        }
    }
    Ok(())
}
