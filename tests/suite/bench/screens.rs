//! `ExpectScreen` and `screen()`.

use crate::support::{Device, Finished, Folder};

/// Runs a script against a device that sends `output` all at once.
fn shown(output: &str, script: &str) -> Finished {
    let folder = Folder::new();
    folder.write("r.log", format!("# wpl transcript 1\n2030-01-31T12:00:00Z < \"{output}\"\n"));
    folder.run_script(script, &["--port", "replay:r.log"])
}

#[test]
fn text_that_is_drawn_in_pieces_and_then_erased_is_found_and_the_rest_stays_unread() {
    let output = r"\e[2;6H 3\e[2;1HBoot:\e[2J\e[Hlogin: ";
    let script = "ExpectScreen 100 never re'Boot: (?<n>\\d)'\nExpect 100 login\n\
                  Print \"$(n) $(len(BEFORE)) $(screen())\"";
    assert_eq!(shown(output, script).ok(), "3 7 login:");
}

#[test]
fn the_screen_has_what_was_read_before_its_first_use() {
    let script = "Expect 100 two\nExpectScreen 0 \"one\\ntwo\"\nPrint $(screen('highlighted'))";
    assert_eq!(shown(r"\e[7mone\e[m\r\ntwo\r\n", script).ok(), "one");
}

#[test]
fn a_timeout_quotes_the_screen_and_consumes_nothing() {
    let script = "Try ExpectScreen 50ms three\nPrintLine $(ERROR)\nExpect 0 one";
    let message = shown(r"one\e[5;9Htwo", script).ok();
    assert!(message.contains("\"three\" in the screen, which is \"one\\ntwo\""), "{message}");
}

#[test]
fn abort_patterns_apply_up_to_the_match() {
    let script = "AbortOn panic\nExpectScreen 100 menu";
    shown(r"menu\r\npanic\r\n", script).ok();
    shown(r"panic\r\nmenu\r\n", script).fails(1, "saw \"panic\"");
}

#[test]
fn the_size_and_the_character_set_can_be_chosen() {
    let script = "SetSerial screen=4x2 charset=cp437\nExpectScreen 100 '█▓'\nPrint $(screen())";
    assert_eq!(shown(r"lost\r\nabcd\xdb\xb2", script).ok(), "abcd\n█▓");
    shown("", "SetSerial screen=1000x2").fails(2, "is not a screen size");
}

#[test]
fn a_flood_neither_hides_a_match_nor_outlasts_the_timeout() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let script = "Send go\nExpectScreen 100 needle";
    let mut run = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("go");
    device.send(["hay\r\n".repeat(2000), "needle\r\n".into(), "hay\r\n".repeat(100)].concat());
    run.finish().ok();
    folder.run_script("ExpectScreen 200ms needle", &["--port", "exec:yes"]).fails(3, "timed out");
}
