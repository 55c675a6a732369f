//! `wpl daemon` on the kernel's FTDI driver, while the adapter comes and goes.

use serde_json::{Value as Json, json};

use super::machine::Guest;
use crate::support::{Device, until, until_some};

const CONFIG: &str = r#"
[daemon]
socket = "/run/wpl.sock"

[ports.board]
device = "usb:0403:6001:RIG1"
baud = 57600
keep_open = true

[slaves.ECHO]
start = "echo!"
port = "board"
"#;

const ECHO: &str = r#"
SendLine ready
While TRUE
    ReadLine words forever
    SendLine "$(upper(words)) at $(BAUD)"
End
"#;

pub fn check(guest: &mut Guest) {
    guest.write("wpl.toml", CONFIG);
    guest.write("echo.wpl", ECHO);
    guest.sh("export WPL_SOCKET=/run/wpl.sock");
    guest.start("wpl daemon --config wpl.toml");
    guest.sh("until wpl status >/dev/null 2>&1; do sleep 1; done");
    await_missing(guest);

    let mut line = guest.plug("first", "RIG1");
    converse(&mut line);
    let listed = json!({
        "node": "/dev/ttyUSB0", "device": "usb:0403:6001:RIG1", "usb": "usb:0403:6001:RIG1",
        "driver": "ftdi_sio", "description": "QEMU QEMU USB SERIAL",
    });
    assert_eq!(guest.json("wpl ports --json")[2], listed);

    guest.unplug("first");
    await_missing(guest);
    assert_eq!(status(guest)["slaves"][0]["last_run"]["fault"], "LOST");

    // Another adapter takes the old device name, which is free only if the daemon has closed it.
    let _stranger = guest.plug("stranger", "OTHER");
    until("the stranger", || nodes(guest) == ["/dev/ttyS0", "/dev/ttyS1", "/dev/ttyUSB0"]);
    await_missing(guest);
    let mut line = guest.plug("second", "RIG1");
    converse(&mut line);
    assert_eq!(guest.json("wpl ports --json")[3]["usb"], "usb:0403:6001:RIG1");

    guest.sh("wpl shutdown");
    assert!(guest.finish().ends_with("status 0"));
}

fn status(guest: &Guest) -> Json {
    guest.json("wpl status --json")
}

fn nodes(guest: &Guest) -> Vec<Json> {
    guest
        .json("wpl ports --json")
        .as_array()
        .unwrap()
        .iter()
        .map(|port| port["node"].clone())
        .collect()
}

#[track_caller]
fn await_missing(guest: &Guest) {
    let status = until_some("the slave to wait for its port", || {
        Some(status(guest)).filter(|status| status["slaves"][0]["state"] == "blocked")
    });
    let port = &status["ports"][0];
    assert_eq!(port["state"], "unavailable");
    assert!(port["problem"].as_str().unwrap().contains("no such device"), "{port}");
}

#[track_caller]
fn converse(line: &mut Device) {
    line.expect("ready\r");
    line.send("hello\r");
    line.expect("HELLO at 57600\r");
}
