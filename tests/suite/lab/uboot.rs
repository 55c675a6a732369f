//! The `uboot` library against real U-Boot, and against a recording of it.

use std::path::Path;

use serde_json::json;

use super::{LONG_TIMEOUTS, guarding_variables, result_of, run_on};
use crate::support::{Device, Folder, ROOT, UBoot, noise, until};

/// Writes an image to the board's NOR flash, and checks it there.
const FLASH: &str = r#"
SubJump uboot!flash image.bin 0x40200000 'protect off 0x4100000 +${filesize}' 'erase 0x4100000 +${filesize}' 'cp.b ${fileaddr} 0x4100000 ${filesize}'
SubJump uboot!verify image.bin 0x4100000
PrintLine $(json(RESULT))
SubJump uboot!run false
PrintLine $(json(RESULT))
"#;

/// This U-Boot cannot write more to the emulated flash chip at once.
const IMAGE_BYTES: usize = 4096;

/// The first test rewrites this file when WPL_BLESS=1 is set.
const RECORDING: &str = "tests/suite/lab/uboot.transcript";

fn folder_with_image() -> Folder {
    let folder = Folder::new();
    let image: Vec<u8> = (0..=255).cycle().take(IMAGE_BYTES).collect();
    folder.write("image.bin", image);
    folder
}

/// The expected result. U-Boot computed the CRC.
const FLASHED: &str = r#"{"size":4096,"crc32":"a2912082","address":"0x4100000"}
{"output":"","status":1}
"#;

/// Starts `script`, and then the board.
fn from_power_on(board: &mut UBoot, folder: &Folder, script: &str) -> String {
    let args =
        [&["--port", board.port(), "--transcript", "board.log"], &LONG_TIMEOUTS[..]].concat();
    let mut wpl = folder.spawn_script(script, &args);
    until("the first key", || folder.text("board.log").contains(r"\x03"));
    board.power_on();
    wpl.finish().ok()
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn a_board_is_flashed_from_power_on_and_again_from_the_recording() {
    let (mut board, folder) = (UBoot::new(), folder_with_image());
    assert_eq!(from_power_on(&mut board, &folder, FLASH), FLASHED);
    drop(board);
    assert_eq!(run_on(&folder, "replay:board.log", FLASH).ok(), FLASHED);
    if std::env::var_os("WPL_BLESS").is_some() {
        let recording = folder.text("board.log");
        std::fs::write(Path::new(ROOT).join(RECORDING), recording).unwrap();
    }
}

#[test]
fn a_recorded_board_is_flashed_with_no_emulator() {
    let (folder, port) = (folder_with_image(), format!("replay:{ROOT}/{RECORDING}"));
    assert_eq!(run_on(&folder, &port, FLASH).ok(), FLASHED);

    let changed = FLASH.replace("erase 0x4100000", "erase 0x4000000");
    run_on(&folder, &port, &changed)
        .fails(1, "uboot.transcript:")
        .fails(1, "called from test.wpl:2");
    folder.write("image.bin", noise(1, IMAGE_BYTES));
    run_on(&folder, &port, FLASH).fails(6, "memory at 0x40200000 differs from image.bin");
}

#[test]
#[ignore = "needs U-Boot and QEMU"]
fn every_routine_works_on_a_real_board_which_recovers_from_each_failure() {
    let (mut board, folder) = (UBoot::new(), folder_with_image());
    let calls = "SubJump uboot!flash image.bin 0x40200000 true\nPrint $(uboot.prompt)";
    let script = guarding_variables(include_str!("../../../scripts/uboot.wpl"), calls);
    assert_eq!(from_power_on(&mut board, &folder, &script), "=> ");
    commands_give_their_output_and_status(&folder, board.port());
    failures_leave_the_prompt_usable(&folder, board.port());
    every_loader_is_verified(&folder, board.port());

    let reset = "SubJump uboot!boot reset\nExpect 100 'resetting'\nSubJump uboot!stop\nSubJump uboot!run reset";
    run_on(&folder, board.port(), reset).fails(1, "the board reset during `reset`");
}

fn commands_give_their_output_and_status(folder: &Folder, port: &str) {
    for (command, output, status) in [
        ("echo one; echo '=> two';", "one\n=> two", 0),
        ("echo -n no end", "no end", 0),
        ("nonsense", "Unknown command 'nonsense' - try 'help'", 1),
    ] {
        let reply = result_of(folder, port, &["uboot!run", command]);
        assert_eq!(reply, json!({"output": output, "status": status}));
    }
}

fn failures_leave_the_prompt_usable(folder: &Folder, port: &str) {
    let too_long = format!("'setenv ran yes; echo {}'", "x".repeat(2000));
    for (call, message) in [
        ("check false", "FAILED `false` failed with status 1"),
        ("run 'sleep 1000' 1", "TIMEOUT"),
        ("run 'if true; then echo'", "for a whole command"),
        ("run \"echo 'open\"", "for a whole command"),
        (&format!("run {too_long}"), "too long for this U-Boot"),
        ("check 'printenv ran'", "not defined"),
        ("verify image.bin 0x40300000", "TRANSFER memory at 0x40300000 differs"),
    ] {
        let script = format!(
            "Try SubJump uboot!{call}\nPrintLine \"$(FAULT) $(ERROR)\"\nSubJump uboot!check 'echo alive'\nPrint $(RESULT)"
        );
        let printed = run_on(folder, port, &script).ok();
        assert!(printed.contains(message) && printed.ends_with("\nalive"), "{call}: {printed}");
    }
}

fn every_loader_is_verified(folder: &Folder, port: &str) {
    for (seed, protocol) in (1..).zip(["ymodem", "xmodem", "xmodem-1k", "kermit"]) {
        folder.write("a*.bin", [&noise(seed, 3000)[..], b"end"].concat());
        let script = format!(
            "Set uboot.protocol {protocol}\nSubJump uboot!load 'a*.bin'\nSubJump uboot!check 'echo $fileaddr $filesize'\nPrint $(RESULT)"
        );
        assert_eq!(run_on(folder, port, &script).ok(), "40200000 bbb");
    }
}

#[test]
fn a_command_whose_echo_is_wrong_is_cancelled_and_never_entered() {
    let (mut device, folder) = (Device::new(), Folder::new());
    let script = "Set uboot.prompt '=> ' uboot.timeout 1\nSubJump uboot!run 'erase 0x100 0x200'";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("$?'>'");
    device.send("erase 0x10 0x200; echo '<wpl' $?'>'");
    assert_eq!(device.expect("\x03"), b"\x03");
    wpl.finish().fails(3, "erase 0x10 0x200");
}

#[test]
fn a_board_with_a_stop_word_and_its_own_prompt_is_stopped() {
    let (mut device, folder) = (Device::new(), Folder::new());
    let script = "Set uboot.key sesame\nSubJump uboot!stop\nPrint $(RESULT)";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("sesame\x03");
    device.send("rig-7 # <INTERRUPT>\r\nrig-7 # ");
    device.expect("ready\r");
    device.send("echo wpl'-'ready\r\nwpl-ready\r\nrig-7 # ");
    device.expect("\x03");
    device.send("<INTERRUPT>\r\nrig-7 # ");
    assert_eq!(wpl.finish().ok(), "rig-7 # ");
}

#[test]
fn bad_arguments_are_refused_before_the_board_is_touched() {
    let folder = folder_with_image();
    folder.write("empty.bin", "");
    let call = |call: &str| folder.run_script(format!("SubJump uboot!{call}"), &[]);
    call("flash absent.bin 0x100").fails(1, "absent.bin");
    call("flash image.bin '0x100; reset'").fails(2, "is not an address");
    call("load empty.bin 0x100").fails(1, "empty.bin is empty");
    call("load image.bin 4020abcd").fails(2, "write it as in 0x40200000");
    call(r#"run "version\rreset""#).fails(1, "one line of printable ASCII");
    call("run ' ;'").fails(1, "one line of printable ASCII");
}
