//! Lending a port's device to another program.

use rustix::process::Signal;

use super::{Rig, User, rate};
use crate::support::{Device, Folder, until};

/// Takes the device's lock, says so on the line, and exits with the status that it is then sent.
const FLASHER: &str = r#"exec 3<>"$1"; flock -n 3 && ! ls LCK* 2>&- && echo flashing >&3 && read status <&3 && exit $status"#;

fn lend_args<'a>(port: &'a str, script: &'a str) -> [&'a str; 8] {
    ["lend", port, "--", "sh", "-c", script, "sh", "{}"]
}

#[test]
fn the_program_gets_the_device_unlocked_and_watchers_stay() {
    let mut rig = Rig::new("baud = 9600\nkeep_open = true\nserve = 'tcp://127.0.0.1:0'");
    let mut watcher = rig.connect();
    rig.await_clients(&["watching"]);
    let path = rig.device.path.clone();
    for port in ["board", &path] {
        let mut lend = rig.daemon.spawn(&lend_args(port, FLASHER));
        rig.device.expect("flashing");
        rig.device.send("42\n");
        assert_eq!(lend.finish().status, 42);
        assert_eq!(rate(&rig.device), 9600);
        rig.device.send("booted");
        assert_eq!(watcher.expect("booted"), b"booted");
    }
    rig.await_transcript("taken back");
}

#[test]
fn the_port_comes_back_when_the_client_is_killed() {
    let mut rig = Rig::new("keep_open = true");
    let lend = rig.daemon.spawn(&lend_args("board", FLASHER));
    rig.device.expect("flashing");
    lend.signal(Signal::KILL);
    rig.await_transcript("taken back");
    rig.device.send("recorded again");
    rig.await_transcript("recorded again");
}

#[test]
fn a_loan_waits_for_its_turn_and_an_idle_slave_notices_nothing() {
    let folder = Folder::new();
    folder.write("a.wpl", "Send busy\nExpect 120 done\nWaitRing\nSend rang\nSleep 1h");
    let mut rig = Rig::in_folder(&folder, "[slaves.A]\nstart = 'a!'\nport = 'board'");
    rig.device.expect("busy");
    folder.wpl(&["lend", "board", "--port-wait", "0", "--", "true"]).fails(4, "slave A has it");
    let mut lend = folder.spawn(&lend_args("board", FLASHER));
    lend.await_text("waiting for board");
    rig.device.send("done");
    rig.device.expect("flashing");
    rig.device.send("0\n");
    lend.finish().ok();
    // A slave that gets its modem back initialises it.
    rig.device.expect("AT");
    assert_eq!(rig.daemon.slave("A")["restarts"], 0);
}

#[test]
fn a_terminal_stays_open_while_its_port_is_flashed() {
    let mut rig = Rig::new("");
    let mut user = User::connected(&rig.daemon, &["term", "board"]);
    user.types("before");
    rig.device.expect("before");
    let mut lend = rig.daemon.spawn(&lend_args("board", FLASHER));
    rig.device.expect("flashing");
    rig.device.send("0\n");
    lend.finish().ok();
    rig.device.send("booted");
    user.sees("booted");
    user.types("after");
    rig.device.expect("after");
    user.quits();
}

#[test]
fn a_script_lends_its_port_and_goes_on_with_its_settings() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("flash.sh", FLASHER);
    let script =
        "SetSerial baud=4800\nTry Lend sh flash.sh {}\nSend \"status $(RC).\"\nExpect 120 bye";
    let mut run = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("flashing");
    device.send("7\n");
    device.expect("status 7.");
    assert_eq!(rate(&device), 4800);
    folder.wpl(&["send", "--port", &device.path, "flash.sh"]).fails(4, "busy");
    device.send("bye");
    run.finish().ok();
    folder.run_script("Lend true", &["--port", "sim:1"]).fails(1, "only a serial port");
}

#[test]
fn lend_is_denied_wherever_system_is() {
    let folder = Folder::new();
    folder.write("a.wpl", "Lend touch ran");
    let mut rig =
        Rig::in_folder(&folder, "[slaves.A]\nstart = 'a!'\nport = 'board'\ndeny = ['System']");
    rig.daemon.await_log("System is disabled");
    assert!(!folder.path("ran").exists());
}

#[test]
fn without_a_daemon_the_program_just_gets_the_path() {
    let (folder, device) = (Folder::new(), Device::new());
    let printed = folder.wpl(&["lend", &device.path, "--", "echo", "--port={}"]).ok();
    assert_eq!(printed.trim(), format!("--port={}", device.path));
    folder.wpl(&["lend", "./missing", "--", "true"]).fails(4, "no such device");
    folder.wpl(&["lend", &device.path, "--", "./absent"]).fails(1, "cannot run");
}

#[test]
fn a_device_that_does_not_come_back_is_opened_when_it_does() {
    let Rig { mut daemon, device } = Rig::new("keep_open = true");
    daemon.wpl(&["lend", "board", "--", "rm", "board"]).ok();
    daemon.await_log("did not come back after lending");
    std::os::unix::fs::symlink(&device.path, daemon.path("board")).unwrap();
    until("the port to open", || daemon.status()["ports"][0]["state"] == "open");
}
