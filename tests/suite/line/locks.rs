//! Ports that another program holds, or that this user may not open.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;

use rustix::fs::{FlockOperation, flock};
use rustix::process::Signal;

use super::{daemon_on, script_on_device};
use crate::support::{Device, Finished, Folder, Process};

fn try_port(folder: &Folder, device: &Device) -> Finished {
    folder.run_script("Send hello", &["--port", &device.path])
}

fn lock_file(device: &Device) -> String {
    format!("LCK..{}", device.path.rsplit('/').next().unwrap())
}

fn busy_with_this_process() -> String {
    format!("busy: process {} ", std::process::id())
}

#[test]
fn an_flock_makes_the_port_busy_and_names_its_process() {
    let (folder, device) = (Folder::new(), Device::new());
    flock(&device.slave, FlockOperation::LockExclusive).unwrap();
    try_port(&folder, &device).fails(4, &busy_with_this_process());
    flock(&device.slave, FlockOperation::Unlock).unwrap();
    try_port(&folder, &device).ok();
}

#[test]
fn a_uucp_lock_makes_the_port_busy_only_while_its_process_lives() {
    let (folder, device) = (Folder::new(), Device::new());
    folder.write(lock_file(&device), format!("{:10}\n", std::process::id()));
    try_port(&folder, &device).fails(4, &busy_with_this_process());
    let mut ended = folder.spawn(&["--version"]);
    ended.finish();
    folder.write(lock_file(&device), format!("{:10}\n", ended.id()));
    try_port(&folder, &device).ok();
}

#[test]
fn exclusive_mode_makes_the_port_busy() {
    let (folder, device) = (Folder::new(), Device::new());
    rustix::termios::ioctl_tiocexcl(&device.slave).unwrap();
    try_port(&folder, &device).fails(4, "busy: process ");
}

#[test]
fn both_locks_are_held_while_the_port_is_open_and_no_longer() {
    let (folder, mut device, mut process) = script_on_device("Send ready\nExpect forever bye", &[]);
    device.expect("ready");
    assert_eq!(folder.text(lock_file(&device)), format!("{:10}\n", process.id()));
    assert!(flock(&device.slave, FlockOperation::NonBlockingLockExclusive).is_err());
    device.send("bye");
    process.finish().ok();
    assert!(!folder.path(lock_file(&device)).exists());
    flock(&device.slave, FlockOperation::NonBlockingLockExclusive).unwrap();
}

#[test]
fn a_killed_holder_leaves_the_port_free() {
    let (folder, mut device, mut process) = script_on_device("Send ready\nSleep forever", &[]);
    device.expect("ready");
    try_port(&folder, &device).fails(4, &format!("busy: process {} (wpl)", process.id()));
    process.signal(Signal::KILL);
    process.finish();
    try_port(&folder, &device).ok();
}

#[test]
fn a_lock_folder_that_cannot_be_written_does_not_block() {
    let (folder, device) = (Folder::new(), Device::new());
    let file = folder.write("test.wpl", "Send hello");
    let mut run = folder.command(&["run", "test.wpl", "--port", &device.path]);
    run.env("WPL_LOCK_DIR", file.join("locks"));
    Process::start(run).finish().ok();
}

#[test]
fn two_links_to_one_device_are_one_port() {
    let (folder, mut device) = (Folder::new(), Device::new());
    ["left", "right"].iter().for_each(|link| symlink(&device.path, folder.path(link)).unwrap());
    let script = "Send \"$(SLAVE).\"\nExpect forever done";
    let daemon = daemon_on(&folder, "./left", "", Some(script));
    device.expect("A.");
    daemon.wpl(&["launch", "B", "a!", "--port", "./right"]).ok();
    let blocked = daemon.await_state("B", "blocked");
    assert!(blocked["problem"].as_str().unwrap().contains("busy: slave A has it"), "{blocked}");
    device.send("done");
    device.expect("B.");
}

#[test]
fn a_forbidden_device_says_what_to_do() {
    let (folder, device) = (Folder::new(), Device::new());
    std::fs::set_permissions(&device.path, PermissionsExt::from_mode(0o000)).unwrap();
    folder.write("test.wpl", "Send hello");
    let mut run = folder.program(super::share(&folder, &crate::support::binary()));
    run.args(["run", "test.wpl", "--port", &device.path]);
    super::as_plain_user(&mut run);
    Process::start(run).finish().fails(4, "permission denied (add this user to the dialout group)");
}

#[test]
#[ignore = "needs ckermit"]
fn c_kermit_and_wpl_keep_each_other_out() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let port = device.path.clone();
    let wpl = || {
        folder.write("test.wpl", "Send ready\nExpect forever bye");
        let mut run = folder.command(&["run", "test.wpl", "--port", &port]);
        run.env_remove("WPL_LOCK_DIR");
        Process::start(run)
    };
    let kermit = || {
        let mut kermit = folder.program("kermit");
        kermit.process_group(0).args(["-Y", "-B", "-C"]).arg(format!(
            "set carrier-watch off, set line {port}, if fail exit 9, output ready, input 100 bye, exit 0"
        ));
        Process::start(kermit)
    };
    let mut holder = kermit();
    device.expect("ready");
    wpl().finish().fails(4, &format!("busy: process {}", holder.id()));
    device.send("bye");
    holder.finish().ok();

    let mut holder = wpl();
    device.expect("ready");
    assert_eq!(kermit().finish().status, 9);
    device.send("bye");
    holder.finish().ok();
}
