//! Tests of the handshake on a simulated wire, against itself and against peers that misbehave.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;

use super::handshake::Handshake;
use super::packet::{EmsiData, words};
use super::sequence::Sequence;
use crate::sim::wire::{Damage, End, InjectedFault, Wire};
use crate::xpr::Host;
use crate::xpr::test_support::{Side, TestHost, modem_line};
use crate::{Fault, Result};

const TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_HEADER: &[u8] = b"**\x18B00000000000000\r\n";

fn system(address: &str) -> EmsiData {
    EmsiData { addresses: words(address.as_bytes()), ..EmsiData::default() }
}

fn host(line: End) -> TestHost<End> {
    TestHost::new(Side::default(), line)
}

/// Runs a handshake, and returns the caller's result and the answerer's.
async fn session(wire: &Wire) -> (Result<EmsiData>, Result<Option<EmsiData>>) {
    let (near, far) = wire.ends();
    let (mut caller, mut answerer) = (host(near), host(far));
    let calling = async {
        let peer = Handshake::new(&mut caller, TIMEOUT).call(&system("2:9/1")).await?;
        // A ZMODEM sender repeats itself until it is answered.
        caller.swrite(&FIRST_HEADER.repeat(2)).await.map(|()| peer)
    };
    let answering = async {
        let peer = Handshake::new(&mut answerer, TIMEOUT).listen(TIMEOUT).await?;
        Handshake::new(&mut answerer, TIMEOUT).reply(&system("2:9/2")).await.map(|()| peer)
    };
    tokio::join!(calling, answering)
}

fn agreed() -> (Result<EmsiData>, Result<Option<EmsiData>>) {
    (Ok(system("2:9/2")), Ok(Some(system("2:9/1"))))
}

#[tokio::test(start_paused = true)]
async fn on_a_clean_line_no_timer_has_to_run_out() {
    let start = Instant::now();
    assert_eq!(session(&modem_line()).await, agreed());
    assert!(start.elapsed() < Duration::from_secs(1));
}

#[tokio::test(start_paused = true)]
async fn a_flipped_bit_or_a_lost_stretch_anywhere_is_overcome() {
    for at in 0..160 {
        for fault in [InjectedFault::Flip(0x02), InjectedFault::Drop(1), InjectedFault::Drop(20)] {
            let damage = vec![Damage { at, fault: fault.clone() }];
            let forward = Wire { forward: damage.clone(), ..modem_line() };
            assert_eq!(session(&forward).await, agreed(), "caller's byte {at}: {fault:?}");
            let backward = Wire { backward: damage, ..modem_line() };
            assert_eq!(session(&backward).await, agreed(), "answerer's byte {at}: {fault:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_person_is_known_by_two_escapes_by_emsi_cli_or_by_silence() {
    let wait = Duration::from_secs(10);
    let client = Sequence::Client.encode();
    for (typed, waits) in [(&b"\r\x1b\x1b"[..], false), (&client, false), (b"\x1bhello\r", true)] {
        let (mut person, line) = Wire::default().ends();
        person.write_all(typed).await.unwrap();
        let start = Instant::now();
        assert_eq!(Handshake::new(&mut host(line), TIMEOUT).listen(wait).await, Ok(None));
        assert_eq!(start.elapsed() >= wait, waits);
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_only_stalls_or_echoes_runs_out_of_time() {
    let (line, mut peer) = modem_line().ends();
    tokio::spawn(async move {
        peer.write_all(&Sequence::Request.encode()).await.unwrap();
        let mut received = [0; 256];
        while let Ok(count @ 1..) = peer.read(&mut received).await {
            peer.write_all(&received[..count]).await.unwrap();
            peer.write_all(&Sequence::Heartbeat.encode()).await.unwrap();
        }
    });
    let failure =
        Handshake::new(&mut host(line), TIMEOUT).call(&system("2:9/1")).await.unwrap_err();
    assert_eq!(failure, Fault::Timeout.because("the far end did not acknowledge our EMSI_DAT"));
}

#[tokio::test(start_paused = true)]
async fn a_far_end_without_emsi_is_named_as_such() {
    let (line, _silent) = modem_line().ends();
    let failure =
        Handshake::new(&mut host(line), TIMEOUT).call(&system("2:9/1")).await.unwrap_err();
    assert!(failure.message().ends_with("not an EMSI mailer"), "{failure}");
}
