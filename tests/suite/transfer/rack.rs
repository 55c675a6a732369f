//! One daemon at its main job: a board's boot loader on one line, and a shell with lrzsz on another.

use super::NullModem;
use crate::support::{Daemon, Folder, Process, UBoot, noise};

const SIZE: usize = 5_000_000;

const SCRIPT: &str = r#"
board:
    Expect 100 "Hit any key to stop autoboot"
    SendUntil 100 100ms " " "=> "
    SendLine version
    Expect 100 re'U-Boot (?<version>\d{4}\.\d\d)'
    PrintLine "the board runs $(version)"
    Sleep forever

shell:
    Expect 100 "login: "
    SendLine operator
    Expect 100 "operator$ "
    XprSetup zmodem
    SendLine "sz down.bin"
    XprReceive
    Expect 100 "operator$ "
    SendLine rz
    XprSend up.bin
    Expect 100 "operator$ "
    SendLine 'echo "status $? of $((6 * 7))"'
    Expect 100 "status 0 of 42"
    PrintLine "the shell is done"
    Sleep forever
"#;

/// A login on the cable's near terminal, which echoes and edits lines as a console does.
fn log_in_on(cable: &NullModem, folder: &Folder) -> Process {
    let mut login = folder.program("sh");
    let session = r#"exec <>"$0" >&0 2>&0; stty sane; cd remote; printf 'login: '; read name; PS1="$name\$ " exec sh -i"#;
    login.args(["-c", session, cable.near()]);
    Process::start(login)
}

#[test]
#[ignore = "needs lrzsz and U-Boot"]
fn a_daemon_stops_an_autoboot_while_it_moves_files_through_a_shell() {
    let (folder, cable, mut board) = (Folder::new(), NullModem::held_after(SIZE / 2), UBoot::new());
    folder.write("rack.wpl", SCRIPT);
    folder.write("remote/down.bin", noise(1, SIZE));
    folder.write("up.bin", noise(2, SIZE));
    let config = format!(
        "[daemon]\nstate_dir = 'state'\n\
         [slaves.BOARD]\nstart = 'rack!board'\nport = '{}'\nrestart = 'never'\n\
         [slaves.SHELL]\nstart = 'rack!shell'\nport = '{}'\nrestart = 'never'",
        board.port(),
        cable.far()
    );
    let mut daemon = Daemon::start(&folder, &config);
    let _shell = log_in_on(&cable, &folder);

    // The cable pauses the download half way, while the test inspects it.
    let shown = daemon.await_slave("SHELL", "to be well on", |slave| {
        slave["transfer"]["bytes"].as_u64() > Some(2_000_000)
    });
    assert_eq!(
        (&shown["transfer"]["file"], &shown["transfer"]["size"]),
        (&"down.bin".into(), &SIZE.into())
    );
    let status = daemon.wpl(&["status"]).ok();
    assert!(
        status.contains("receiving down.bin: 2") && status.contains("of 5000000 bytes (4"),
        "{status}"
    );
    assert_eq!(daemon.tell("SHELL", "Print \"$(SLAVE) answers\""), "SHELL answers");
    assert!(!folder.path("state/inbound/down.bin").exists());
    cable.release();

    board.power_on();
    daemon.await_log("the board runs 20");
    daemon.await_log("the shell is done");
    assert!(folder.read("state/inbound/down.bin") == noise(1, SIZE));
    assert!(folder.read("remote/up.bin") == noise(2, SIZE));
}
