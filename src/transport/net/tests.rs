//! The network ports against plain sockets on loopback.

use std::future::poll_fn;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

use super::*;
use crate::transport::Address;
use crate::{Fault, InputSignal, Port, Result, Settings};

const GREETING_BYTES: usize = 15;

async fn server() -> (TcpListener, Address) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, Address { host: "127.0.0.1".into(), port })
}

async fn call(address: &Address) -> TcpStream {
    TcpStream::connect(address.to_string()).await.unwrap()
}

async fn read(port: &Arc<dyn Port>, count: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    let mut buffer = ReadBuf::new(&mut bytes);
    while buffer.remaining() > 0 {
        poll_fn(|cx| port.poll_read(cx, &mut buffer)).await?;
    }
    Ok(bytes)
}

async fn write(port: &Arc<dyn Port>, mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        bytes = &bytes[poll_fn(|cx| port.poll_write(cx, bytes)).await?..];
    }
    Ok(())
}

async fn rest_of(mut socket: TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).await.unwrap();
    bytes
}

#[tokio::test]
async fn a_refused_connection_is_noport_for_a_plain_line_and_noconnect_for_a_dial() {
    let port = connect(&server().await.1, Dialect::Raw);
    assert_eq!(port.connect().await.unwrap_err().fault(), Fault::NoPort);
    assert_eq!(port.calls().unwrap().dial().await.unwrap_err().fault(), Fault::NoConnect);
}

#[tokio::test]
async fn a_close_comes_after_the_last_bytes_as_a_hang_up_or_a_lost_port() {
    let (listener, address) = server().await;
    let port = connect(&address, Dialect::Raw);
    for fault in [Fault::NoCarrier, Fault::Lost] {
        match fault {
            Fault::NoCarrier => port.calls().unwrap().dial().await.unwrap(),
            _ => port.connect().await.unwrap(),
        }
        listener.accept().await.unwrap().0.write_all(b"\xff\xfb\x01bye").await.unwrap();
        assert_eq!(read(&port, 6).await.unwrap(), b"\xff\xfb\x01bye");
        assert_eq!(read(&port, 1).await.unwrap_err().fault(), fault);
        assert_eq!(write(&port, b"x").await.unwrap_err().fault(), fault);
    }
}

#[tokio::test]
async fn a_hang_up_delivers_everything_written_before_it() {
    let (listener, address) = server().await;
    let port = connect(&address, Dialect::Telnet);
    port.calls().unwrap().dial().await.unwrap();
    let seen = tokio::spawn(rest_of(listener.accept().await.unwrap().0));
    write(&port, &[0xff; 300_000]).await.unwrap();
    port.calls().unwrap().hang_up().await;
    assert_eq!(seen.await.unwrap()[12..], [0xff; 600_000]);
}

#[tokio::test]
async fn an_rfc_2217_server_reports_its_rate_and_its_control_signals() {
    let (listener, address) = server().await;
    let port = connect(&address, Dialect::Rfc2217);
    let serving = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        socket.write_all(b"\xff\xfd\x2c\xff\xfa\x2c\x6b\x80\xff\xf0").await.unwrap();
        let mut asked = [0; GREETING_BYTES + 8 + 3 + 10];
        socket.read_exact(&mut asked).await.unwrap();
        assert!(asked.ends_with(b"\xff\xfa\x2c\x01\x00\x01\xc2\x00\xff\xf0"), "{asked:x?}");
        for answer in [&b"\x65\x00\x00\x25\x80"[..], b"\x66\x08", b"\x67\x01", b"\x68\x01"] {
            socket.write_all(&[b"\xff\xfa\x2c", answer, b"\xff\xf0"].concat()).await.unwrap();
        }
        socket
    };
    let (outcome, _socket) = tokio::join!(port.configure(Settings::default()), serving);
    assert_eq!(
        outcome.unwrap_err().message(),
        format!("{address} did not accept the rate of 115200 8N1")
    );
    assert_eq!(port.signal(InputSignal::Cd), Ok(Some(true)));
    assert_eq!(port.signal(InputSignal::Cts), Ok(Some(false)));
}

#[tokio::test]
async fn a_plain_telnet_server_is_not_taken_for_an_rfc_2217_one() {
    let (listener, address) = server().await;
    let port = connect(&address, Dialect::Rfc2217);
    let serving = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        socket.write_all(b"\xff\xfe\x2c").await.unwrap();
        socket
    };
    let (outcome, _socket) = tokio::join!(port.connect(), serving);
    assert!(outcome.unwrap_err().message().contains("does not speak RFC 2217"));
}

#[tokio::test]
async fn a_caller_beyond_the_free_lines_gets_the_busy_message() {
    let (address, listeners) = (server().await.1, Listeners::default());
    let line = listeners.open(&address, b"Busy\r\n").await.unwrap();
    let mut first = call(&address).await;
    assert_eq!(line.calls().unwrap().wait_ring().await.unwrap(), "127.0.0.1");
    line.calls().unwrap().answer().await.unwrap();
    assert_eq!(rest_of(call(&address).await).await, b"Busy\r\n");
    first.write_all(b"a\xff\xffb").await.unwrap();
    assert_eq!(read(&line, 3).await.unwrap(), b"a\xffb");
}

#[tokio::test]
async fn a_caller_waits_while_the_slave_restarts_and_callers_who_left_are_skipped() {
    let (address, listeners) = (server().await.1, Listeners::default());
    drop(listeners.open(&address, b"Busy\r\n").await.unwrap());
    drop(call(&address).await);
    let caller = call(&address).await;
    let line = listeners.open(&address, b"Busy\r\n").await.unwrap();
    line.calls().unwrap().answer().await.unwrap();
    write(&line, b"Hello").await.unwrap();
    line.calls().unwrap().hang_up().await;
    assert_eq!(rest_of(caller).await[GREETING_BYTES..], *b"Hello");
}

#[tokio::test]
async fn an_address_in_use_is_named() {
    let (_taken, address) = server().await;
    let failure = Listeners::default().open(&address, b"").await.err().unwrap();
    assert_eq!(failure.fault(), Fault::NoPort);
    assert!(failure.message().starts_with(&format!("cannot listen on {address}: Address")));
}

#[tokio::test]
async fn text_around_a_telnet_synch_arrives_unchanged() {
    // Which byte is the urgent one differs between implementations.
    for (urgent, rest) in [(&b"one\xff"[..], &b"\xf2two"[..]), (b"one\xff\xf2", b"two")] {
        let (listener, address) = server().await;
        let port = connect(&address, Dialect::Telnet);
        port.connect().await.unwrap();
        let (mut socket, _) = listener.accept().await.unwrap();
        rustix::net::send(&socket, urgent, rustix::net::SendFlags::OOB).unwrap();
        socket.write_all(rest).await.unwrap();
        assert_eq!(read(&port, 6).await.unwrap(), b"onetwo");
    }
}

#[tokio::test]
async fn output_that_the_peer_never_acknowledges_fails_the_flush() {
    let (listener, address) = server().await;
    rustix::net::sockopt::set_socket_recv_buffer_size(&listener, 1024).unwrap();
    let port = connect(&address, Dialect::Raw);
    port.connect().await.unwrap();
    let _deaf = listener.accept().await.unwrap();
    write(&port, b"fits").await.unwrap();
    port.flush().await.unwrap();
    write(&port, &[0; 12_000]).await.unwrap();
    tokio::time::pause();
    assert!(port.flush().await.unwrap_err().message().contains("has not acknowledged"));
}

#[tokio::test]
async fn a_flush_waits_until_an_rfc_2217_server_has_read_the_data() {
    let (listener, address) = server().await;
    let port = connect(&address, Dialect::Rfc2217);
    let serving = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        socket.write_all(b"\xff\xfd\x2c").await.unwrap();
        socket.read_exact(&mut [0; GREETING_BYTES + 8 + 3]).await.unwrap();
        socket
    };
    let (_, mut socket) = tokio::join!(port.connect(), serving);
    assert_eq!(port.hidden_capacity(), usize::MAX);
    socket.write_all(b"\xff\xfc\x06!").await.unwrap();
    read(&port, 1).await.unwrap();
    assert_eq!(port.hidden_capacity(), 10 * 1024);

    write(&port, b"data").await.unwrap();
    let (mut flushed, mut seen) = (port.flush(), [0; 7]);
    tokio::select! {
        _ = &mut flushed => panic!("the server has not answered"),
        _ = socket.read_exact(&mut seen) => assert_eq!(&seen, b"data\xff\xfd\x06"),
    }
    socket.write_all(b"\xff\xfc\x06").await.unwrap();
    flushed.await.unwrap();
}
