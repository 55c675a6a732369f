//! A serial line between two programs, on the real clock, with a rate, a delay and noise.

use std::io;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::common::Endpoint;
use crate::conditions::Conditions;

/// Bytes arrive in pieces of about 4 ms, as they do from a USB adapter.
const PIECES_PER_SECOND: f64 = 240.0;
/// Bytes are read this far ahead of their send time, so that a late wake-up leaves no gap on the
/// line.
const FIFO: Duration = Duration::from_millis(30);

#[derive(Clone, Copy)]
pub struct Line {
    pub conditions: Conditions,
    /// The seed that places the noise.
    pub seed: u64,
}

/// A socket that buffers about as little as a serial driver.
pub fn socket() -> io::Result<Endpoint> {
    let (program, line) = UnixStream::pair()?;
    rustix::net::sockopt::set_socket_send_buffer_size(&program, 4096)?;
    Ok(Endpoint { program: program.into(), path: String::new(), line: line.into() })
}

/// Carries bytes both ways until it is dropped.
pub async fn connect(near: &Endpoint, far: &Endpoint, line: Line) -> io::Result<()> {
    let backward = Line { seed: !line.seed, ..line };
    tokio::try_join!(carry(near, far, line), carry(far, near, backward)).map(drop)
}

async fn carry(from: &Endpoint, to: &Endpoint, line: Line) -> io::Result<()> {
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
    tokio::try_join!(transmit(source, in_flight, line), deliver).map(drop)
}

async fn transmit(
    mut source: pipe::Receiver,
    in_flight: mpsc::Sender<(Instant, Vec<u8>)>,
    line: Line,
) -> io::Result<()> {
    let Line { conditions, seed } = line;
    let (mut random, mut garbage) =
        (fastrand::Rng::with_seed(seed), fastrand::Rng::with_seed(!seed));
    // Drawing the gaps between errors is far cheaper than drawing for each bit.
    let mut gap = || match conditions.noise {
        0.0 => usize::MAX / 2,
        chance => ((1.0 - random.f64()).ln() / (-chance).ln_1p()) as usize,
    };
    let mut next_error = gap();
    let mut idle_from = Instant::now();
    let piece_bytes = (conditions.bytes_per_second() / PIECES_PER_SECOND).ceil() as usize;
    let byte_time = Duration::from_secs(10) / conditions.baud;
    let (mut buffer, mut burst_ends) = (vec![0; 2 * piece_bytes], idle_from);
    while let count @ 1.. = source.read(&mut buffer).await? {
        idle_from = idle_from.max(Instant::now());
        for piece in buffer[..count].chunks_mut(piece_bytes) {
            for byte in piece.iter_mut() {
                while next_error < 8 {
                    *byte ^= 1 << next_error;
                    (next_error, burst_ends) =
                        (next_error + 1 + gap(), idle_from + conditions.burst);
                }
                next_error -= 8;
                if idle_from < burst_ends {
                    *byte = garbage.u8(..);
                }
                idle_from += byte_time;
            }

            in_flight
                .send((idle_from + conditions.delay, piece.to_vec()))
                .await
                .map_err(io::Error::other)?;
        }
        if idle_from > Instant::now() + FIFO {
            sleep_until(idle_from - FIFO).await;
        }
    }
    Ok(())
}
