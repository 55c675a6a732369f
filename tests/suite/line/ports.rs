//! Devices that come and go, and slaves that share them.

use std::mem::MaybeUninit;
use std::os::unix::fs::symlink;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

use super::{await_open, await_port, daemon_on, mode, script_on_device, send_apart};
use crate::support::{Daemon, Device, Folder};

/// Points the link `board` at a new device.
fn plug_in(folder: &Folder) -> Device {
    let device = Device::new();
    symlink(&device.path, folder.path("board.new")).unwrap();
    std::fs::rename(folder.path("board.new"), folder.path("board")).unwrap();
    device
}

/// Removes the link first, because another test may reuse the name of a closed pseudo-terminal.
fn unplug(folder: &Folder, device: Device) {
    std::fs::remove_file(folder.path("board")).unwrap();
    drop(device);
}

/// The processor time that the daemon has used, in hundredths of a second.
fn ticks(daemon: &Daemon) -> u64 {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", daemon.process.id())).unwrap();
    let fields = stat.rsplit(") ").next().unwrap().split(' ');
    fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
}

#[test]
fn an_unplug_fails_the_wait_after_the_last_input_has_matched() {
    let script = "Send ready\nSleep 50ms\nExpect forever bye\nPrint $(MATCH)\nExpect forever never";
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.expect("ready");
    send_apart(&mut device, "bye");
    drop(device);
    assert_eq!(process.finish().fails(5, "the port went away").stdout, "bye");
}

#[test]
fn an_unplugged_port_burns_no_processor() {
    let folder = Folder::new();
    let mut device = plug_in(&folder);
    let script = "Send ready\nTry Expect forever never\nPrintLine \"saw $(FAULT)\"\nSleep forever";
    let mut daemon = daemon_on(&folder, "./board", "keep_open = true", Some(script));
    device.expect("ready");
    unplug(&folder, device);
    daemon.await_log("saw LOST");
    // Under an emulator, the first request of a kind costs much more than later ones.
    daemon.tell("A", "Sleep 1");
    let before = ticks(&daemon);
    daemon.tell("A", "Sleep 2");
    assert!(ticks(&daemon) - before < 15);
}

#[test]
fn a_slave_resumes_with_its_settings_when_the_device_returns_under_another_name() {
    let folder = Folder::new();
    let mut first = plug_in(&folder);
    let _daemon =
        daemon_on(&folder, "./board", "baud = 9600", Some("Send hello\nExpect forever never"));
    first.expect("hello");
    let mut second = plug_in(&folder);
    drop(first);
    second.expect("hello");
    assert_eq!(mode(&second).output_speed(), 9600);
}

#[test]
fn a_script_that_retries_after_a_loss_keeps_what_it_had_set() {
    let folder = Folder::new();
    let mut first = plug_in(&folder);
    let script = "SetSerial baud=2400 filter=ansi\nRetry 2\n Send hello\n Expect forever ok\nEnd";
    let mut process = folder.spawn_script(script, &["--port", "./board", "--port-wait", "100"]);
    first.expect("hello");
    let mut second = plug_in(&folder);
    drop(first);
    second.expect("hello");
    assert_eq!(mode(&second).output_speed(), 2400);
    second.send("o\x1b[mk");
    process.finish().ok();
}

#[test]
fn the_status_names_a_missing_port_which_comes_up_when_it_appears() {
    let folder = Folder::new();
    let daemon = daemon_on(&folder, "./board", "", Some("Send hello\nSleep forever"));
    let port = await_port(&daemon, "the problem", |port| port["state"] == "unavailable");
    assert!(port["problem"].as_str().unwrap().contains("board: no such device"), "{port}");
    daemon.await_slave("A", "to say why", |slave| slave["problem"] == port["problem"]);
    assert!(daemon.wpl(&["status"]).ok().contains("no such device"));
    plug_in(&folder).expect("hello");
}

#[test]
fn a_run_fails_at_once_without_its_port_unless_it_is_told_to_wait() {
    let folder = Folder::new();
    folder.run_script("Send hello", &["--port", "./board"]).fails(4, "no such device");
    folder
        .run_script("Send hello", &["--port", "./board", "--port-wait", "50ms"])
        .fails(4, "no such");
    folder
        .run_script("Send hello", &["--port", "board"])
        .fails(4, "needs --config, or `wpl launch`");
    folder.run_script("Send hello", &["--port", "test.wpl"]).fails(4, "not a serial port");
    folder.run_script("Send hello", &["--port", "usb:0000:0000:none"]).fails(4, "no such device");
    let mut process =
        folder.spawn_script("Send hello", &["--port", "./board", "--port-wait", "100"]);
    process.await_text("waiting for a port");
    let mut device = plug_in(&folder);
    device.expect("hello");
    process.finish().ok();
}

#[test]
fn a_port_that_is_kept_open_is_not_closed_by_two_runs() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("job.wpl", "Send ran");
    let mut daemon =
        daemon_on(&folder, &device.path, "keep_open = true\n[scripts]\njob = 'job.wpl'", None);
    await_open(&daemon);
    let closings = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).unwrap();
    inotify::add_watch(&closings, &device.path, WatchFlags::CLOSE_WRITE).unwrap();
    let was_closed =
        || inotify::Reader::new(&closings, &mut [MaybeUninit::uninit(); 512]).next().is_ok();
    for _ in 0..2 {
        daemon.wpl(&["launch", "JOB", "job!", "--port", "line", "--wait"]).ok();
        device.expect("ran");
    }
    assert!(!was_closed());
    daemon.wpl(&["shutdown"]).ok();
    daemon.process.finish().ok();
    assert!(was_closed());
}

#[test]
fn a_pool_gives_each_slave_a_free_port_and_the_highest_priority_is_next() {
    let (folder, mut one, mut two) = (Folder::new(), Device::new(), Device::new());
    folder.write("job.wpl", "Send \"$(SLAVE).\"\nExpect forever done");
    let mut config =
        format!("[ports.one]\ndevice = '{}'\n[ports.two]\ndevice = '{}'\n", one.path, two.path);
    for (slave, priority) in [("X", 0), ("Y", 0), ("LOW", 1), ("HIGH", 5)] {
        config += &format!(
            "[slaves.{slave}]\nstart = 'job!'\nport = ['one', 'two']\npriority = {priority}\nautostart = false\n"
        );
    }
    let daemon = Daemon::start(&folder, &config);
    for (slave, device) in [("X", &mut one), ("Y", &mut two)] {
        daemon.wpl(&["launch", slave]).ok();
        device.expect(format!("{slave}."));
    }
    for slave in ["LOW", "HIGH"] {
        daemon.wpl(&["launch", slave]).ok();
        daemon.await_state(slave, "blocked");
    }
    for next in ["HIGH.", "LOW."] {
        two.send("done");
        assert_eq!(two.expect("."), next.as_bytes());
    }
}

#[test]
fn the_list_of_ports_is_json_on_request() {
    let listed = Folder::new().wpl(&["ports", "--json"]).json();
    assert!(listed.as_array().unwrap().iter().all(|port| port["device"].is_string()), "{listed}");
}
