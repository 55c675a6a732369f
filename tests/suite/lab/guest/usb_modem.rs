//! The kernel's `option` and `cdc-acm` drivers, with a script as the modem on a USB gadget.

use super::image::MODEM_MODULES;
use super::machine::Guest;

const MODEM: &str = r#"
While TRUE
    ReadLine command 120
    If command eq 'ATDT1'
        Break
    End
    Send "\r\nOK\r\n"
End
Send "\r\nCONNECT 9600\r\n"
SRead data 20000 120
PrintLine $(data eq repeat(pad('data at', 1000), 20))
Expect 120 done
Send "\r\nNO CARRIER\r\n"
Expect 120 "ATH\r"
Send "\r\nOK\r\n"
Expect 120 bye
"#;

/// Each `at` in the data makes the caller drain the driver, which can take a fifth of a second in a
/// busy emulator. There must therefore not be thousands of them.
const CALLER: &str = r#"
ModemInit
Dial 1
Send $(repeat(pad('data at', 1000), 20))
SetSerial baud=57600
Send done
Try Expect 120 never
PrintLine $(FAULT)
HangUp
Send bye
"#;

pub fn check(guest: &Guest) {
    guest.write("modem.wpl", MODEM);
    guest.write("caller.wpl", CALLER);
    let modules = MODEM_MODULES.join(" ");
    guest.sh(&format!("for module in {modules}; do insmod /modules/$module.ko || break; done"));
    guest.sh("echo 0525 a4a6 >/sys/bus/usb-serial/drivers/option1/new_id");
    for (driver, parameter) in [("option", "use_acm=0"), ("cdc_acm", "")] {
        guest.sh(&format!("insmod /modules/g_serial.ko {parameter}"));
        makes_a_call(guest, &node_of(guest, driver));
        guest.sh("rmmod g_serial");
    }
}

fn node_of(guest: &Guest, driver: &str) -> String {
    crate::support::until_some(driver, || {
        let ports = guest.json("wpl ports --json");
        let is_wanted = |port: &&serde_json::Value| {
            port["driver"].as_str().is_some_and(|name| name.starts_with(driver))
        };
        Some(ports.as_array()?.iter().find(is_wanted)?["node"].as_str()?.to_owned())
    })
}

fn makes_a_call(guest: &Guest, node: &str) {
    guest.start("wpl run modem.wpl --port /dev/ttyGS0");
    assert_eq!(
        guest.sh(&format!("wpl run caller.wpl --port {node} 2>log || cat log")),
        "NOCARRIER"
    );
    assert_eq!(guest.finish(), "TRUE\nstatus 0");
}
