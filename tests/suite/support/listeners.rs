//! Loopback addresses on which nothing listens.

use std::net::{SocketAddr, TcpListener};

use rustix::net::{Shutdown, shutdown};

/// Closing a listener is not enough, because a process that another test is starting holds a copy.
pub fn stop_listening(listener: TcpListener) {
    shutdown(listener, Shutdown::Both).unwrap();
}

pub fn unused_address() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    stop_listening(listener);
    address
}
