//! Typing a file at a device, and saving what one prints.

use super::boot_rom::answer;
use super::folder_with;
use crate::support::{Device, Folder};

#[test]
fn an_upload_waits_for_each_prompt_and_ends_with_its_marker() {
    let (folder, mut device) =
        (folder_with(&[("a", b"10 PRINT\n20 END\n".to_vec())]), Device::new());
    let script = r#"XprSetup ascii newline=cr prompt="] " eof="\x1a"
        XprSend a
        Print $(FILES[1]['status'])"#;
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    answer(&mut device, b"10 PRINT\r", b"\r\n] ");
    answer(&mut device, b"20 END\r", b"\r\n] ");
    answer(&mut device, b"\x1a", b"");
    assert_eq!(wpl.finish().ok(), "ok");
}

#[test]
fn a_prompt_that_never_comes_stops_the_upload_and_names_the_line() {
    let (folder, device) = (folder_with(&[("a", b"one\ntwo\n".to_vec())]), Device::new());
    super::wpl(&folder, "send", &device.path, "ascii -o prompt=> -o timeout=100ms a")
        .fails(6, r#"line 1: no prompt ">""#);
}

#[test]
fn a_capture_ends_at_its_marker_and_leaves_the_rest() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let script =
        "XprSetup ascii newline=lf eof=END\nSend dump\nXprReceive a\nExpect 60 >\nPrint $(BEFORE)";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    answer(&mut device, b"dump", b"one\r\ntwo\r\nENDok>");
    assert_eq!(wpl.finish().ok(), "ok");
    assert_eq!(folder.text("a"), "one\ntwo\n");
}
