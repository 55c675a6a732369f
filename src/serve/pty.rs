//! Serves a port as a pseudo-terminal, for a local program that can only open a device.

use std::io;

use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify;
use rustix::termios::{self, OptionalActions};
use tokio::io::Interest;
use tokio::net::unix::pipe::{Receiver, Sender};
use tokio::time::timeout;

use super::session::{Request, Requests};
use super::{Server, Session};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::pty::{self, DeviceLink};
use crate::base::settings::Settings;

const READ_BYTES: usize = 4096;
/// How often the rate is checked while the program sends nothing.
const RATE_POLL: Duration = Duration::from_millis(200);

/// A pseudo-terminal whose slave side is not held open here, so that the program's closing shows.
pub(super) struct VirtualPort {
    _link: DeviceLink,
    master: OwnedFd,
    path: PathBuf,
    baud: u32,
    /// Readable when the slave side has been opened.
    opened: Receiver,
}

impl VirtualPort {
    pub fn create(link: &Path, baud: u32) -> Result<Self> {
        let (master, path) = pty::open_master().map_err(failed)?;
        // As with the control socket, the daemon's group may use it.
        std::os::unix::fs::chown(&path, None, Some(rustix::process::getegid().as_raw()))
            .map_err(failed)?;
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o660)).map_err(failed)?;
        reset(&master, baud).map_err(failed)?;
        let events = inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC)
            .map_err(failed)?;
        inotify::add_watch(&events, &path, inotify::WatchFlags::OPEN).map_err(failed)?;
        // The pipe types let tokio poll any descriptor without `unsafe`.
        let opened = Receiver::from_owned_fd_unchecked(events).map_err(failed)?;
        // After a crash, the number in the old link may belong to someone else's terminal.
        if link.read_link().is_ok_and(|target| target.parent() == path.parent()) {
            std::fs::remove_file(link).ok();
        }
        Ok(Self { _link: DeviceLink::new(link, &path)?, master, path, baud, opened })
    }

    /// Serves one program after another, until the terminal fails.
    pub async fn serve(self, server: &Server) -> Failure {
        loop {
            if let Err(failure) = self.serve_next(server).await {
                return failure.about(&server.config.endpoint);
            }
        }
    }

    async fn serve_next(&self, server: &Server) -> Result<()> {
        self.await_program().await.map_err(failed)?;
        let (peer, through) =
            (format!("on {}", self.path.display()), server.config.endpoint.to_string());
        let session =
            Session::new(server.ports.add_client(&server.config.port, &peer, &through)?);
        // The reactor never forgets a hang-up, so each program needs a new registration.
        let reader =
            self.master.try_clone().and_then(Receiver::from_owned_fd_unchecked).map_err(failed)?;
        let writer =
            self.master.try_clone().and_then(Sender::from_owned_fd_unchecked).map_err(failed)?;
        let (requests, carrying_out) = session.start();
        let input = async {
            pass_input(&reader, session.client.config.settings, requests).await;
            // The next program must find neither this one's modes nor its unread output.
            if self.events()?.contains(PollFlags::HUP) {
                reset(&self.master, self.baud)
            } else {
                Ok(())
            }
        };
        let output = session.left.run_until_cancelled(pass_output(&writer, &session));
        tokio::join!(biased; input, carrying_out, output).0.map_err(failed)
    }

    /// Waits until the slave side is open, or a program has left input in it.
    async fn await_program(&self) -> io::Result<()> {
        while self.events()? == PollFlags::HUP {
            self.opened.readable().await?;
            while self.opened.try_read(&mut [0; 256]).is_ok() {}
        }
        Ok(())
    }

    fn events(&self) -> io::Result<PollFlags> {
        let mut polled = [PollFd::new(&self.master, PollFlags::IN)];
        poll(&mut polled, Some(&Timespec::default()))?;
        Ok(polled[0].revents())
    }
}

/// Makes the terminal raw, empty and free to open, and leaves its slave side closed.
fn reset(master: &OwnedFd, baud: u32) -> io::Result<()> {
    let mut mode = termios::tcgetattr(master)?;
    mode.make_raw();
    mode.set_speed(baud)?;
    termios::tcsetattr(master, OptionalActions::Now, &mode)?;
    // This fails if a killed program has left the terminal exclusive, and only root can undo that.
    let slave = pty::open_slave(master)?;
    termios::ioctl_tiocnxcl(&slave)?;
    Ok(termios::tcflush(&slave, termios::QueueSelector::IFlush)?)
}

/// Passes on what the program writes, and its changes of rate, until it closes the terminal.
async fn pass_input(master: &Receiver, mut settings: Settings, requests: Requests<'_>) {
    let mut buffer = vec![0; READ_BYTES];
    loop {
        let count = match timeout(RATE_POLL, read(master, &mut buffer)).await {
            Ok(Ok(count @ 1..)) => count,
            Ok(_) => return,
            Err(_) => 0,
        };
        let baud = termios::tcgetattr(master).map_or(0, |mode| mode.output_speed());
        if baud != 0 && baud != settings.baud {
            settings.baud = baud;
            requests.add(Request::Configure(settings)).await;
        }
        if count > 0 {
            requests.add(Request::Send(buffer[..count].to_vec())).await;
        }
    }
}

/// Reads, and fails once the terminal has been hung up and has no input left.
async fn read(master: &Receiver, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        let was_hung_up = master.ready(Interest::READABLE).await?.is_read_closed();
        match master.try_read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock && !was_hung_up => {}
            outcome => return outcome,
        }
    }
}

async fn pass_output(master: &Sender, session: &Session) -> io::Result<()> {
    loop {
        let bytes = session.output().await;
        let mut rest = bytes.as_slice();
        while !rest.is_empty() {
            let was_hung_up = master.ready(Interest::WRITABLE).await?.is_write_closed();
            match master.try_write(rest) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && !was_hung_up => {}
                count => rest = &rest[count?..],
            }
        }
    }
}

fn failed(error: impl Into<io::Error>) -> Failure {
    Fault::Failed.because(error.into().to_string())
}
