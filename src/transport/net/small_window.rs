//! Connects to a server on behalf of a modem caller, so that the server cannot get far ahead.
//!
//! With the usual buffers, megabytes wait in the two kernels. That is many minutes at a modem's
//! rate, during which the caller's keys seem to have no effect and a file's sender times out.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use tokio::net::{TcpSocket, TcpStream};

use crate::transport::Address;

/// This keeps the fastest modem busy over a round trip of 300 ms.
const RECEIVE_BUFFER_BYTES: u32 = 2048;
/// Linux sizes the server's send buffer by the segment size, which is 64 KiB on loopback.
const SEGMENT_BYTES: libc::c_int = 1024;

pub(super) async fn connect(address: &Address) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for found in tokio::net::lookup_host((address.host.as_str(), address.port)).await? {
        outcome = connect_to(found).await;
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

async fn connect_to(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
    set_segment_size(&socket, SEGMENT_BYTES)?;
    socket.connect(address).await
}

#[allow(unsafe_code, reason = "neither tokio nor rustix offers TCP_MAXSEG")]
fn set_segment_size(socket: &TcpSocket, bytes: libc::c_int) -> io::Result<()> {
    let (value, length) = ((&raw const bytes).cast(), size_of_val(&bytes) as libc::socklen_t);
    // SAFETY: the descriptor is open, and `value` points to `length` bytes that outlive the call.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_MAXSEG, value, length)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
