//! The released examples, which use only the public Rust API, still compile and run.

#![expect(dead_code, reason = "the examples' `main` functions only read their arguments")]

#[path = "release-1/examples/embed.rs"]
mod embed;
#[path = "release-1/examples/library.rs"]
mod library;
#[path = "release-1/examples/protocol.rs"]
mod protocol;

use crate::support::{Device, Folder, noise};
use crate::transfer::NullModem;

#[tokio::test]
async fn the_released_embedding_example_runs() {
    assert_eq!(embed::report().await.unwrap().last().unwrap(), "2 readings");
}

#[tokio::test]
async fn the_released_library_example_runs() {
    let mut device = Device::new();
    let path = device.path.clone();
    let receiver = std::thread::spawn(move || {
        device.expect("\r\n");
        device.send("$PMTK001,220,3*30\r\n$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n");
        device
    });
    let position = library::position(&path).await.unwrap().unwrap();
    assert!(position.to_string_lossy().starts_with("4916.45 N, 12311.12 W"));
    receiver.join().unwrap();
}

#[tokio::test]
async fn the_released_protocol_example_runs() {
    let (folder, cable) = (Folder::new(), NullModem::new());
    folder.write("a", noise(1, 500));
    let sending = protocol::transfer(folder.root(), "send", cable.near(), "a");
    let receiving = protocol::transfer(folder.root(), "receive", cable.far(), "b");
    assert_eq!(tokio::join!(sending, receiving), (Ok(()), Ok(())));
    assert_eq!(folder.read("b"), noise(1, 500));
}
