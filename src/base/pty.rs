//! Pseudo-terminals that this process creates.

use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe;

use super::fault::{Fault, Result};

const FLAGS: OpenptFlags = OpenptFlags::RDWR.union(OpenptFlags::NOCTTY).union(OpenptFlags::CLOEXEC);

/// Creates a pseudo-terminal, and returns its non-blocking master side and the path of its slave.
pub(crate) fn open_master() -> io::Result<(OwnedFd, PathBuf)> {
    let master = pty::openpt(FLAGS)?;
    pty::unlockpt(&master)?;
    rustix::io::ioctl_fionbio(&master, true)?;
    let path = OsString::from_vec(pty::ptsname(&master, Vec::new())?.into_bytes()).into();
    Ok((master, path))
}

pub(crate) fn open_slave(master: &OwnedFd) -> io::Result<OwnedFd> {
    Ok(pty::ioctl_tiocgptpeer(master, FLAGS)?)
}

/// The master side of a pseudo-terminal. Dropping it hangs the terminal up.
///
/// `&Pty` reads and writes too, so one future can read while another writes.
#[derive(Debug)]
pub(crate) struct Pty {
    // The pipe types let tokio poll any descriptor without `unsafe`.
    reader: pipe::Receiver,
    writer: pipe::Sender,
    /// Held open because a master polls as hung up forever once its last slave has closed.
    slave: OwnedFd,
    path: PathBuf,
}

impl Pty {
    /// Creates a terminal that passes every byte unchanged, like a serial line.
    pub fn raw() -> io::Result<Self> {
        let pty = Self::cooked()?;
        let mut mode = termios::tcgetattr(&pty.slave)?;
        mode.make_raw();
        termios::tcsetattr(&pty.slave, OptionalActions::Now, &mode)?;
        Ok(pty)
    }

    /// Creates a terminal with the echo and line editing that programs expect at a login.
    pub fn cooked() -> io::Result<Self> {
        let (master, path) = open_master()?;
        let slave = open_slave(&master)?;
        let reader = pipe::Receiver::from_owned_fd_unchecked(master.try_clone()?)?;
        let writer = pipe::Sender::from_owned_fd_unchecked(master)?;
        Ok(Self { reader, writer, slave, path })
    }

    /// Returns the path that other programs open.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Reads what has already been written to the slave side, up to about `max` bytes.
    pub fn read_waiting(&self, max: usize) -> Vec<u8> {
        let (mut waiting, mut buffer) = (Vec::new(), [0; 4096]);
        while waiting.len() < max
            && let count @ 1.. = self.read_now(&mut buffer)
        {
            waiting.extend_from_slice(&buffer[..count]);
        }
        waiting
    }

    /// Reads without waiting, and without the reactor, which may not have seen the last bytes yet.
    pub fn read_now(&self, buffer: &mut [u8]) -> usize {
        rustix::io::read(&self.reader, buffer).unwrap_or(0)
    }

    /// Returns the slave side, for reading its modes or duplicating it for a child.
    pub fn slave(&self) -> BorrowedFd<'_> {
        self.slave.as_fd()
    }
}

/// A symbolic link to a pseudo-terminal. Dropping it removes the link.
pub(crate) struct DeviceLink {
    path: PathBuf,
    device: PathBuf,
}

impl DeviceLink {
    /// Creates the link. It replaces an existing link only if a killed process left that behind.
    pub fn new(path: &Path, device: &Path) -> Result<Self> {
        let is_stale = |target: PathBuf| {
            target.parent() == device.parent() && (target == device || !target.exists())
        };
        if path.read_link().is_ok_and(is_stale) {
            std::fs::remove_file(path).ok();
        }
        std::os::unix::fs::symlink(device, path).map_err(|error| {
            Fault::Failed.because(format!("cannot make the link {}: {error}", path.display()))
        })?;
        Ok(Self { path: path.to_owned(), device: device.to_owned() })
    }
}

impl Drop for DeviceLink {
    fn drop(&mut self) {
        if self.path.read_link().is_ok_and(|target| target == self.device) {
            std::fs::remove_file(&self.path).ok();
        }
    }
}

impl AsyncRead for &Pty {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.reader.poll_read_ready(cx))?;
            match self.reader.try_read(buffer.initialize_unfilled()) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                count => return Poll::Ready(count.map(|count| buffer.advance(count))),
            }
        }
    }
}

impl AsyncWrite for &Pty {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.writer.poll_write_ready(cx))?;
            match self.writer.try_write(bytes) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                count => return Poll::Ready(count),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Pty {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut &*self).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Pty {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut &*self).poll_write(cx, bytes)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::io::{Read, Write};

    use rustix::fs::{Mode, OFlags};
    use rustix::io::FdFlags;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn every_byte_passes_both_ways_however_often_the_slave_is_reopened() {
        let mut pty = Pty::raw().unwrap();
        let every_byte: Vec<u8> = (0..=255).collect();
        for _ in 0..3 {
            let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
            let mut slave = File::from(rustix::fs::open(pty.path(), flags, Mode::empty()).unwrap());
            let mut seen = [0; 256];
            pty.write_all(&every_byte).await.unwrap();
            slave.read_exact(&mut seen).unwrap();
            assert_eq!(seen[..], every_byte);
            slave.write_all(&every_byte).unwrap();
            drop(slave);
            pty.read_exact(&mut seen).await.unwrap();
            assert_eq!(seen[..], every_byte);
        }
    }

    #[tokio::test]
    async fn no_descriptor_passes_to_a_child() {
        let pty = Pty::raw().unwrap();
        for side in [pty.reader.as_fd(), pty.writer.as_fd(), pty.slave()] {
            assert_eq!(rustix::io::fcntl_getfd(side).unwrap(), FdFlags::CLOEXEC);
        }
    }
}
