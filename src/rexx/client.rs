//! The interpreter's blocking connection to the slaves.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use serde_json::Value as Json;

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{PROGRAM_MESSAGE_BYTES, REQUEST_BYTES};
use crate::control::{Message, Method, RpcError, cannot_connect};

pub(super) struct ControlClient {
    /// The daemon's control socket, unless the other end is the slave that started this process.
    socket: Option<PathBuf>,
    stream: Option<BufReader<UnixStream>>,
    last_id: u64,
}

impl ControlClient {
    pub fn to_daemon(socket: &Path) -> Result<Self> {
        // The program may change its working folder before the next connection is needed.
        let absolute = std::path::absolute(socket).unwrap_or_else(|_| socket.into());
        Ok(Self { socket: Some(absolute), stream: Some(connect(socket)?), last_id: 0 })
    }

    /// Takes the socket from standard input, where the program and its children would otherwise
    /// find it.
    pub fn to_parent() -> Result<Self> {
        let take = || {
            let stream = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
            stream.peer_addr()?;
            stream.set_nonblocking(false)?;
            rustix::stdio::dup2_stdin(File::open("/dev/null")?)?;
            io::Result::Ok(stream)
        };
        let stream = take().map_err(|error| {
            Fault::Script
                .because(format!("only a slave can start this, so use `wpl rexx`: {error}"))
        })?;
        Ok(Self { socket: None, stream: Some(BufReader::new(stream)), last_id: 0 })
    }

    pub fn is_to_parent(&self) -> bool {
        self.socket.is_none()
    }

    pub fn call<M: Method>(&mut self, request: &M) -> Result<M::Reply> {
        Ok(self.exchange(request)??)
    }

    /// Like [`Self::call`], but returns the slave's error unchanged.
    pub fn exchange<M: Method>(&mut self, request: &M) -> Result<Result<M::Reply, RpcError>> {
        self.last_id += 1;
        let max_bytes = if self.is_to_parent() { PROGRAM_MESSAGE_BYTES } else { REQUEST_BYTES };
        self.send(&Message::request(self.last_id, request).to_line_within(max_bytes)?)?;
        match self.receive()? {
            Message { error: Some(error), .. } => Ok(Err(error)),
            Message { result, .. } => {
                serde_json::from_value(result.unwrap_or_default()).map(Ok).map_err(broken)
            }
        }
    }

    /// Reads a request from the other end, and returns it with its id.
    pub fn request<M: Method>(&mut self) -> Result<(Json, M)> {
        let Message { id, params, .. } = self.receive()?;
        let request = serde_json::from_value(params.unwrap_or_default()).map_err(broken)?;
        Ok((id.unwrap_or_default(), request))
    }

    pub fn respond(&mut self, id: Json, outcome: Result<Json, RpcError>) -> Result<()> {
        self.send(&Message::response(id, outcome).to_line())
    }

    fn send(&mut self, line: &[u8]) -> Result<()> {
        let mut stream = self.take_stream()?;
        stream.get_mut().write_all(line).map_err(broken)?;
        self.stream = Some(stream);
        Ok(())
    }

    fn receive(&mut self) -> Result<Message> {
        let (mut stream, mut line) = (self.take_stream()?, Vec::new());
        // Regina only sets a flag on Ctrl-C. Closing the connection aborts the running command.
        if !self.is_to_parent()
            && poll(&mut [PollFd::new(stream.get_ref(), PollFlags::IN)], None) == Err(Errno::INTR)
        {
            return Err(Fault::Aborted.because("interrupted"));
        }
        if stream.read_until(b'\n', &mut line).map_err(broken)? == 0 {
            return Err(broken(ErrorKind::UnexpectedEof));
        }
        self.stream = Some(stream);
        serde_json::from_slice(&line).map_err(broken)
    }

    /// Takes the stream. If it is not put back, it is closed and the next call reconnects.
    fn take_stream(&mut self) -> Result<BufReader<UnixStream>> {
        match (self.stream.take(), &self.socket) {
            (Some(stream), _) => Ok(stream),
            (None, Some(socket)) => connect(socket),
            (None, None) => Err(broken(ErrorKind::NotConnected)),
        }
    }
}

fn connect(socket: &Path) -> Result<BufReader<UnixStream>> {
    UnixStream::connect(socket).map(BufReader::new).map_err(|error| cannot_connect(socket, &error))
}

fn broken(reason: impl std::fmt::Display) -> Failure {
    Fault::Failed.because(format!("the connection to the slaves is broken: {reason}"))
}
