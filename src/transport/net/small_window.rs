//! Connects to a server on behalf of a modem caller, so that the server cannot get far ahead.
//!
//! With the usual buffers, megabytes wait in the two kernels. That is many minutes at a modem's
//! rate, during which the caller's keys seem to have no effect and a file's sender times out.

use std::io;
use std::net::SocketAddr;

use socket2::SockRef;
use tokio::net::{TcpSocket, TcpStream};

use crate::transport::Address;

/// This keeps the fastest modem busy over a round trip of 300 ms.
const RECEIVE_BUFFER_BYTES: u32 = 2048;
/// Linux sizes the server's send buffer by the segment size, which is 64 KiB on loopback.
const SEGMENT_BYTES: u32 = 1024;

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
    SockRef::from(&socket).set_tcp_mss(SEGMENT_BYTES)?;
    socket.connect(address).await
}
