//! Rates, flow control and modem lines.

use rustix::termios::{ControlModes, InputModes, LocalModes, OptionalActions, tcsetattr};

use super::{daemon_on, is_readable, mode, script_on_device, send_apart};
use crate::support::{Device, Folder, until};

const XOFF: &str = "\x13";

#[test]
fn the_port_is_set_as_asked_and_left_as_it_was_found() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let mut found = mode(&device);
    found.set_speed(1200).unwrap();
    found.local_modes |= LocalModes::ICANON;
    tcsetattr(&device.slave, OptionalActions::Now, &found).unwrap();
    let options = ["--port", &device.path, "--baud", "9600", "--format", "8N2", "--flow", "rtscts"];
    let mut process = folder.spawn_script("Send \"$(BAUD).\"\nExpect 100 bye", &options);
    assert_eq!(device.expect("."), b"9600.");
    let set = mode(&device);
    assert_eq!(set.output_speed(), 9600);
    assert!(set.control_modes.contains(ControlModes::CSTOPB | ControlModes::CRTSCTS));
    device.send("bye");
    process.finish().ok();
    assert_eq!(format!("{:?}", mode(&device)), format!("{found:?}"));
}

#[test]
fn a_rate_change_comes_after_every_byte_that_was_sent_before_it() {
    let script = r#"SetSerial baud=300 pace=2ms
Send "change the rate."
SetSerial baud=57600 flow=xonxoff
Expect 100 bye
Print $(BAUD)"#;
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    until("the new rate", || mode(&device).output_speed() == 57_600);
    assert!(is_readable(&device.master));
    assert_eq!(rustix::io::ioctl_fionread(&device.master), Ok(16));
    assert!(mode(&device).input_modes.contains(InputModes::IXON));
    device.send("bye");
    assert_eq!(process.finish().ok(), "57600");
}

#[test]
fn an_invalid_setting_is_refused_by_name() {
    for (option, message) in [
        ("baud=0", "is not a rate"),
        ("format=9X1", "is not a format"),
        ("flow=maybe", "one of none, rtscts, xonxoff"),
        ("pace=forever", "is not a finite pause"),
        ("filter=noise", "is not a filter"),
    ] {
        let (_folder, _device, mut process) = script_on_device(&format!("SetSerial {option}"), &[]);
        process.finish().fails(2, message);
    }
}

#[test]
fn a_virtual_port_opens_and_says_that_it_has_no_control_signals() {
    for command in ["Signal dtr off", "Pulse rts 10ms", "Print $(signal('cd'))"] {
        let (_folder, mut device, mut process) =
            script_on_device(&format!("Send open\n{command}"), &[]);
        device.expect("open");
        process.finish().fails(1, "this port has no modem lines");
    }
}

#[test]
fn pulses_and_levels_reach_a_port_that_has_control_signals() {
    let (folder, script) =
        (Folder::new(), "Pulse dtr 1ms\nSignal rts off\nPulse rts 1ms\nPrint $(signal('cts'))");
    assert_eq!(
        folder.run_script(script, &["--port", "sim:1", "--transcript", "t.log"]).ok(),
        "TRUE"
    );
    let transcript = folder.text("t.log");
    let wires: Vec<_> =
        transcript.lines().filter_map(|line| Some(line.split_once(" ^ ")?.1)).collect();
    assert_eq!(wires, ["dtr off", "dtr on", "rts off", "rts on", "rts off"]);
}

#[test]
fn a_driver_without_rs485_is_refused_with_advice() {
    let (folder, device) = (Folder::new(), Device::new());
    folder.write("wpl.toml", format!("[ports.bus]\ndevice = '{}'\nrs485 = true", device.path));
    let finished = folder.run_script("Send x", &["--config", "wpl.toml", "--port", "bus"]);
    finished.fails(4, "the driver refuses RS-485 direction control");
}

#[test]
fn a_send_that_xoff_holds_can_time_out_and_be_aborted_while_other_ports_run() {
    let script = r#"Send ready
Expect forever go
Try SubJump bounded
PrintLine "first $(FAULT)"
Try Send held
PrintLine "second $(FAULT)"
Return
bounded:
    Deadline 100ms
    Send held"#;
    let (folder, mut held, mut other) = (Folder::new(), Device::new(), Device::new());
    let mut daemon = daemon_on(&folder, &held.path, "flow = 'xonxoff'", Some(script));
    held.expect("ready");
    send_apart(&mut held, format!("{XOFF}go"));
    daemon.await_log("first TIMEOUT");
    daemon.await_command("A", "Send");
    daemon.wpl(&["launch", "B", "a!bounded", "--port", &other.path]).ok();
    other.expect("held");
    daemon.wpl(&["abort", "A"]).ok();
    daemon.await_log("second ABORTED");
    super::await_port(&daemon, "the close", |_| {
        daemon.status()["ports"].as_array().unwrap().iter().all(|port| port["state"] == "closed")
    });
    assert!(!is_readable(&held.master));
}
