//! Lines and ports, with a pseudo-terminal's master as the device.

mod attach;
mod dialogue;
mod floods;
mod gets;
mod locks;
mod ports;
mod replay;
mod secrets;
mod settings;
mod transcripts;

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::termios::{Termios, tcgetattr};
use serde_json::Value as Json;

use crate::support::{self, Daemon, Device, Folder, Process, until, until_some};

/// Starts a script on a new device. Keep the folder for as long as the process runs.
fn script_on_device(script: &str, options: &[&str]) -> (Folder, Device, Process) {
    let (folder, device) = (Folder::new(), Device::new());
    let process = folder.spawn_script(script, &[&["--port", &device.path], options].concat());
    (folder, device, process)
}

/// Returns what a script prints when the device has sent `input`.
#[track_caller]
fn printed(script: &str, input: impl AsRef<[u8]>) -> String {
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.send(input);
    process.finish().ok()
}

/// A daemon with the port `line` at `device`, and a slave `A` on it if there is a script.
fn daemon_on(folder: &Folder, device: &str, keys: &str, script: Option<&str>) -> Daemon {
    let mut config =
        format!("[daemon]\nstate_dir = 'state'\n[ports.line]\ndevice = '{device}'\n{keys}\n");
    if let Some(script) = script {
        folder.write("a.wpl", script);
        config += "[slaves.A]\nstart = 'a!'\nport = 'line'\n";
    }
    Daemon::start(folder, &config)
}

/// Where such a daemon records its port.
const TRANSCRIPT: &str = "state/transcripts/line.log";

#[track_caller]
fn await_port(daemon: &Daemon, what: &str, holds: impl Fn(&Json) -> bool) -> Json {
    until_some(what, || Some(daemon.status()["ports"][0].take()).filter(&holds))
}

#[track_caller]
fn await_open(daemon: &Daemon) {
    await_port(daemon, "the port to open", |port| port["state"] == "open");
}

fn is_readable(side: impl std::os::fd::AsFd) -> bool {
    poll(&mut [PollFd::new(&side, PollFlags::IN)], Some(&Timespec::default())).unwrap() > 0
}

/// Sends bytes and waits until they have been read, so that the next bytes arrive in a separate
/// read.
fn send_apart(device: &mut Device, bytes: impl AsRef<[u8]>) {
    device.send(bytes);
    until("the input to be read", || !is_readable(&device.slave));
}

fn mode(device: &Device) -> Termios {
    tcgetattr(&device.slave).unwrap()
}

/// Runs `command` as `nobody` if the test runs as root, because root bypasses permissions and
/// exclusive mode.
fn as_plain_user(command: &mut Command) {
    const NOBODY: u32 = 65_534;
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
}

/// Copies a program to where any user can run it, which the build folder may not allow.
fn share(folder: &Folder, program: &Path) -> PathBuf {
    std::fs::set_permissions(folder.root(), PermissionsExt::from_mode(0o755)).unwrap();
    let shared = folder.path(program.file_name().unwrap());
    if std::fs::hard_link(program, &shared).is_err() {
        // If this process did the copying, another test's child could inherit the descriptor and
        // keep the file busy.
        assert!(Command::new("cp").args([program, &shared]).status().unwrap().success());
    }
    shared
}

#[test]
#[ignore = "runs other tests again"]
fn the_port_tests_pass_as_a_plain_user() {
    let folder = Folder::new();
    let mut suite = folder.program(share(&folder, &std::env::current_exe().unwrap()));
    suite.env("WPL_TEST_BINARY", share(&folder, &support::binary())).env("TMPDIR", "/tmp");
    suite.args(["line::ports::", "line::locks::", "line::settings::", "line::transcripts::"]);
    as_plain_user(&mut suite);
    let report = Process::start(suite).finish().ok();
    assert!(report.contains("line::locks::a_forbidden_device_says_what_to_do ... ok"), "{report}");
}
