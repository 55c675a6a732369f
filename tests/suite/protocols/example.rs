//! `examples/protocol.rs`, which can use only the public interface.

#[expect(dead_code, reason = "its `main` only reads the arguments")]
#[path = "../../../examples/protocol.rs"]
mod protocol;

use wpl::Fault;

use self::protocol::transfer;
use super::boot_rom::answer;
use super::{assert_holds, flip_every, folder_with};
use crate::support::{Cable, Device, noise};

#[tokio::test]
async fn a_file_crosses_a_line_that_damages_records() {
    let folder = folder_with(&[("a", noise(1, 5000))]);
    let (near, far) = Cable { to_peer: flip_every::<4000>, ..Cable::CLEAN }.between_terminals();
    let sending = transfer(folder.root(), "send", &near.path, "a");
    let receiving = transfer(folder.root(), "receive", &far.path, "b");
    assert_eq!(tokio::join!(sending, receiving), (Ok(()), Ok(())));
    assert_holds(&folder, &[("b", noise(1, 5000))]);
}

#[tokio::test]
async fn its_records_are_intel_hex_and_its_failures_reach_the_script() {
    let (folder, mut device) = (folder_with(&[("a", b"Hi".to_vec())]), Device::new());
    let port = device.path.clone();
    let peer = tokio::task::spawn_blocking(move || {
        answer(&mut device, b":0200000048694D\n", b"+");
        answer(&mut device, b":00000001FF\n", b"!");
        device
    });
    let failure = transfer(folder.root(), "send", &port, "a").await.unwrap_err();
    assert_eq!(
        (failure.fault(), failure.message()),
        (Fault::Transfer, "a: the peer cancelled the transfer")
    );
    peer.await.unwrap();
}
