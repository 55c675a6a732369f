//! Two pseudo-terminals that are joined until the cable is dropped, which unplugs both.

use std::io;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe;
use tokio::sync::oneshot;

use crate::support::Device;

/// How an adapter passes bytes on: at most this many at a time, and then with this pause.
#[derive(Clone, Copy)]
pub struct Delivery(usize, Duration);

impl Delivery {
    pub const ALL: [Self; 4] = [
        Self(8192, Duration::ZERO),
        // The FIFO of a 16550.
        Self(16, Duration::ZERO),
        // One full-speed USB packet in each frame.
        Self(62, Duration::from_millis(1)),
        // The latency timer of an FTDI adapter.
        Self(4096, Duration::from_millis(16)),
    ];

    async fn relay(self, from: &Device, to: &Device) -> io::Result<()> {
        let Self(size, pause) = self;
        rustix::io::ioctl_fionbio(&from.master, true)?;
        let mut from = pipe::Receiver::from_file_unchecked(from.master.try_clone()?)?;
        let mut to = pipe::Sender::from_file_unchecked(to.master.try_clone()?)?;
        let mut buffer = vec![0; size];
        while let count @ 1.. = from.read(&mut buffer).await? {
            to.write_all(&buffer[..count]).await?;
            if !pause.is_zero() {
                tokio::time::sleep(pause).await;
            }
        }
        Ok(())
    }
}

pub struct Cable {
    pub paths: [String; 2],
    plugged: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Cable {
    pub fn new(delivery: Delivery) -> Self {
        let (ends, (plug, pulled)) = ([Device::new(), Device::new()], oneshot::channel());
        let paths = ends.each_ref().map(|end| end.path.clone());
        let relay = async move {
            tokio::select! {
                _ = delivery.relay(&ends[0], &ends[1]) => {}
                _ = delivery.relay(&ends[1], &ends[0]) => {}
                _ = pulled => {}
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        Self { paths, plugged: Some((plug, std::thread::spawn(move || runtime.block_on(relay)))) }
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        if let Some((plug, relay)) = self.plugged.take() {
            drop(plug);
            let _ = relay.join();
        }
    }
}
