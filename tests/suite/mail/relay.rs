//! A TCP relay between two mailers that can stop a call at a chosen point.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::support::TIMEOUT;

/// The start of ZRINIT, which a receiver sends when it starts and to confirm each file.
const READY: &[u8] = b"**\x18B01";
/// The bit that marks a binkp frame as a command.
const BINKP_COMMAND: u8 = 0x80;
const M_GOT: u8 = 6;

pub struct Relay(TcpListener);

/// A relayed call. Bytes move only during `carry_until`, and dropping it hangs up.
pub struct Call {
    ends: [TcpStream; 2],
    /// What each end has sent: first the caller, then the answerer.
    said: [Vec<u8>; 2],
}

/// A point in a call.
#[derive(Clone, Copy, Debug)]
pub enum Moment {
    /// This many of the caller's bytes have been forwarded.
    Sent(usize),
    /// At least this many of the answerer's bytes have been forwarded.
    Answered(usize),
    /// The answerer's confirmation of this many files has been forwarded.
    Confirmed(usize),
    /// The answerer's confirmation of this many files has been sent, but is held back.
    Confirming(usize),
    End,
}

impl Relay {
    pub fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn socket(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }

    /// Waits for a caller, and puts it through.
    pub fn connect(&self, answerer: &str) -> Call {
        ready(&mut [PollFd::new(&self.0, PollFlags::IN)]);
        let ends = [self.0.accept().unwrap().0, TcpStream::connect(answerer).unwrap()];
        ends.iter().for_each(|end| end.set_nodelay(true).unwrap());
        Call { ends, said: Default::default() }
    }
}

impl Call {
    /// Whether the caller or the answerer has sent these bytes.
    pub fn has_carried(&self, bytes: &str) -> bool {
        self.said.iter().any(|said| memchr::memmem::find(said, bytes.as_bytes()).is_some())
    }

    /// Forwards bytes until `moment`, and returns whether the call got that far.
    pub fn carry_until(&mut self, moment: Moment) -> bool {
        let mut chunk = [0; 4096];
        loop {
            let room = match moment {
                Moment::Sent(bytes) if self.said[0].len() >= bytes => return true,
                Moment::Sent(bytes) => chunk.len().min(bytes - self.said[0].len()),
                Moment::Answered(bytes) if self.said[1].len() >= bytes => return true,
                Moment::Confirmed(files) if self.confirmations() >= files => return true,
                _ => chunk.len(),
            };
            let mut ends = self.ends.each_ref().map(|end| PollFd::new(end, PollFlags::IN));
            ready(&mut ends);
            let from = usize::from(!ends[1].revents().is_empty());
            let Ok(count @ 1..) = self.ends[from].read(&mut chunk[..room]) else { return false };
            self.said[from].extend(&chunk[..count]);
            if matches!(moment, Moment::Confirming(files) if self.confirmations() >= files) {
                return true;
            }
            if self.ends[1 - from].write_all(&chunk[..count]).is_err() {
                return false;
            }
        }
    }

    /// The receiver may send several ZRINITs at the start, so only those after its first ZRPOS
    /// count.
    fn confirmations(&self) -> usize {
        if self.said[1].starts_with(&[BINKP_COMMAND]) {
            return binkp_commands(&self.said[1]).iter().filter(|it| it[0] == M_GOT).count();
        }
        let first_file = memchr::memmem::find(&self.said[1], b"**\x18B09");
        first_file.map_or(0, |at| memchr::memmem::find_iter(&self.said[1][at..], READY).count())
    }
}

/// Returns the whole command frames in one direction of a binkp session, without their headers.
fn binkp_commands(mut bytes: &[u8]) -> Vec<&[u8]> {
    let mut commands = Vec::new();
    while let [high, low, rest @ ..] = bytes
        && let length = u16::from_be_bytes([high & !BINKP_COMMAND, *low])
        && let Some((frame, after)) = rest.split_at_checked(length.into())
    {
        commands.extend((high & BINKP_COMMAND != 0).then_some(frame));
        bytes = after;
    }
    commands
}

fn ready(sockets: &mut [PollFd]) {
    let patience = Timespec::try_from(TIMEOUT).unwrap();
    assert!(rustix::io::retry_on_intr(|| poll(sockets, Some(&patience))).unwrap() > 0, "silence");
}
