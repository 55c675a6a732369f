//! Reloading while a port is in use.

use crate::support::{Cable, Daemon, Device, Folder, noise};

#[test]
fn a_port_is_added_during_a_transfer_on_another_and_a_bad_file_changes_nothing() {
    let (folder, parcel) = (Folder::new(), noise(8, 2 << 20));
    let ((near, far), mut added) = (Cable::CLEAN.between_terminals(), Device::new());
    folder.write("parcel", &parcel);
    folder.write(
        "a.wpl",
        "send:\nXprSetup zmodem timeout=600\nXprSend parcel\nReturn\ngreet:\nSend hello\nSleep 1h",
    );
    let first =
        format!("[ports.a]\ndevice = '{}'\n[slaves.A]\nstart = 'a!send'\nport = 'a'\n", near.path);
    let mut daemon = Daemon::start(&folder, &first);

    // The receiver halts once it knows of the file, which holds the transfer open.
    let receiving = "OnFile PreInbound halt\nXprReceive\nReturn\nhalt:\nPull go\nReturn TRUE";
    let other = Folder::new();
    other.write("b.wpl", receiving);
    let receiver =
        Daemon::start(&other, &format!("[slaves.R]\nstart = 'b!'\nport = '{}'", far.path));
    receiver.await_command("R", "Pull");
    let before = daemon.await_slave("A", "to be sending", |slave| slave["transfer"].is_object());

    let second = format!(
        "[ports.b]\ndevice = '{}'\n[slaves.B]\nstart = 'a!greet'\nport = 'b'\n",
        added.path
    );
    folder.write("wpl.toml", first + &second);
    assert_eq!(daemon.wpl(&["reload"]).ok(), "added B\n");
    added.expect("hello");

    folder.write("wpl.toml", "[ports.a]\ndevise = 'sim:1'");
    daemon.wpl(&["reload"]).fails(2, "devise");
    daemon.await_log("the reload changes nothing");
    daemon.await_command("B", "Sleep");
    let after = daemon.slave("A");
    assert!(after["transfer"].is_object() && after["started"] == before["started"], "{after}");

    receiver.wpl(&["post", "R", "go"]).ok();
    assert_eq!(daemon.await_state("A", "ended")["restarts"], 0);
    receiver.await_state("R", "ended");
    assert!(other.read("state/inbound/parcel") == parcel);
}
