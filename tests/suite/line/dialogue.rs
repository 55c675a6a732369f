//! Sending, waiting and reading.

use std::time::{Duration, Instant};

use super::{printed, script_on_device, send_apart};
use crate::support::{Cable, Folder, noise};

#[test]
fn send_is_exact_and_send_line_adds_the_newline() {
    let (_folder, mut device, mut process) = script_on_device(
        r#"Send "a\x00\xff\n"
SendLine "b c"
SendLine
SWrite "end""#,
        &[],
    );
    assert_eq!(device.expect("end"), b"a\x00\xff\nb c\r\rend");
    process.finish().ok();
}

#[test]
fn a_second_word_to_send_is_a_load_error() {
    Folder::new().run_script("SendLine reboot later", &[]).fails(2, "test.wpl:1");
}

#[test]
fn expect_sets_its_variables_and_leaves_the_rest_unread() {
    let script = r#"Expect 60 "never" re'(?<count>\d+) (x)?(files)'
PrintLine $(json([WHICH, MATCH, BEFORE, GROUPS, count]))
Expect 60 $(['no', '!'])
PrintLine "$(WHICH) $(BEFORE)""#;
    let expected = "[2,\"12 files\",\"got \",[\"12\",\"\",\"files\"],\"12\"]\n2  waiting\n";
    assert_eq!(printed(script, "got 12 files waiting!"), expected);
}

#[test]
fn the_match_that_ends_first_wins_then_the_one_listed_first() {
    assert_eq!(printed("Expect 60 abcd re'b.' abc\nPrint $(WHICH)", "abcd"), "2");
}

#[test]
fn a_timeout_names_what_was_awaited_and_seen_and_consumes_nothing() {
    let script = r#"Expect 60 go
Try Expect 50ms never
Expect 0 "here"
Expect 50ms "$ " re'#\s'"#;
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.send("go here\x1b[2J");
    let message =
        r##"timed out after 50ms waiting for "$ " or re"#\s"; last seen: "go here\e[2J""##;
    process.finish().fails(3, message).fails(3, "test.wpl:4");
}

#[test]
fn a_prompt_is_found_after_invalid_bytes_at_every_split() {
    let said = b"\xff\xfe\xc3\x00\x80 42 caf\xc3\xa9> ";
    let script = r#"While TRUE
    Expect 60 re'(\d+) café> ' quit
    If WHICH == 2
        Break
    End
    Send "$(hex(BEFORE))/$(GROUPS[1]);"
End"#;
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    for split in 1..said.len() {
        send_apart(&mut device, &said[..split]);
        device.send(&said[split..]);
        assert_eq!(
            device.expect(";").to_ascii_lowercase(),
            b"fffec3008020/42;",
            "split at {split}"
        );
    }
    device.send("quit");
    process.finish().ok();
}

#[test]
fn filters_find_a_prompt_among_kernel_messages_and_the_transcript_keeps_everything() {
    let script = "SetSerial filter=ansi,printk\nExpect 60 'login: '\nPrint $(BEFORE)";
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "t.log"]);
    device.send("[ok] \x1b[1mlo[   12.345678] eth0: up\r\ngin\x1b[0m: ");
    assert_eq!(process.finish().ok(), "[ok] ");
    let transcript = folder.text("t.log");
    assert!(transcript.contains(r#"< "[ok] \e[1mlo[   12.345678] eth0: up\r\n""#), "{transcript}");
}

#[test]
fn abort_on_consumes_its_match_and_ends_with_its_scope() {
    let script = r#"Block
    AbortOn denied
    Try Expect 60 "$ "
    PrintLine "$(FAULT): $(ERROR)"
    Try ReadLine text 60
    PrintLine $(FAULT)
End
Expect 60 "$ "
Print $(BEFORE)"#;
    let expected = "FAILED: saw \"denied, denied, denied $\", which matches an AbortOn pattern\nFAILED\n, denied ";
    assert_eq!(printed(script, "denied, denied, denied $ "), expected);
}

#[test]
fn read_line_takes_any_line_ending_even_a_split_one() {
    let script = "ForEach n 1..5\n ReadLine text 60\n Print \"<$(text)>\"\nEnd";
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    send_apart(&mut device, "a\nb\r\nc\r");
    device.send("\n\rd\r");
    assert_eq!(process.finish().ok(), "<a><b><c><><d>");
}

#[test]
fn quiet_discards_input_and_gives_up_on_a_gap_that_cannot_come() {
    let script =
        "Expect 60 go\nQuiet 20ms\nSQuery left\nTry Quiet 1h 20ms\nPrint \"$(left) $(FAULT)\"";
    assert_eq!(printed(script, "go and chatter"), "0 TIMEOUT");
}

#[test]
fn the_xpr_calls_read_raw_bytes_and_a_short_read_is_not_an_error() {
    let script = r#"SetSerial filter=ansi
SRead head 4 60
SQuery left
SRead rest 100 20ms
SFlush
SRead none 1 0
Print $(json([hex(head), left, rest, none]))"#;
    assert_eq!(printed(script, "\x1b[m\0abc").to_lowercase(), r#"["1b5b6d00",3,"abc",""]"#);
}

#[test]
fn a_read_may_be_longer_than_the_receive_buffer() {
    let (_folder, mut device, mut process) =
        script_on_device("Send go\nSRead all 3000000 100\nPrint $(all)", &[]);
    let bytes = noise(1, 3_000_000);
    device.expect("go");
    device.send(&bytes);
    assert!(process.finish().bytes == bytes);
}

#[test]
fn paced_bytes_never_come_sooner_than_the_pace_allows() {
    let script = "SetSerial pace=20ms\nExpect 60 go\nSend abc\nSendLine de";
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    send_apart(&mut device, "g");
    let began = Instant::now();
    device.send("o");
    for (earlier, byte) in (0..).zip(b"abcde\r") {
        device.expect([*byte]);
        assert!(began.elapsed() >= Duration::from_millis(20) * earlier);
    }
    process.finish().ok();
}

#[test]
fn send_until_catches_a_window_that_is_not_announced() {
    let (_folder, mut device, mut process) =
        script_on_device("SendUntil 100 5ms x '=> '\nPrint $(MATCH)", &[]);
    // The board listens for one key only, when it is well into its boot.
    for _ in 0..20 {
        device.expect("x");
    }
    device.send("=> ");
    assert_eq!(process.finish().ok(), "=> ");
}

#[test]
fn a_late_reply_is_logged_and_does_not_answer_the_next_query() {
    let script = r#"Try Query volts 50ms VOLTS?
Send $(FAULT)
WaitEvent
Query amps 100 AMPS?
Print $(amps)"#;
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.expect("VOLTS?\rTIMEOUT");
    device.send("1.5 V\r\n");
    device.expect("AMPS?\r");
    device.send("AMPS?\r\n0.2 A\r\n");
    let finished = process.finish();
    assert!(finished.stderr.contains(r#"dropped a late reply: "1.5 V\r\n""#), "{finished:?}");
    assert_eq!(finished.ok(), "0.2 A");
}

#[test]
#[ignore = "needs lrzsz"]
fn a_download_starts_by_itself_in_a_wait_that_then_goes_on() {
    let folder = Folder::new();
    folder.write("far/data.bin", noise(2, 100_000));
    let peer = Cable::CLEAN
        .to_program(&folder, "printf before; sz -q far/data.bin; printf 'after$ '; cat");
    let script = "XprSetup zmodem auto=TRUE dir=in\nExpect 100 'after$ '\nPrint \"$(FILES[1]['name']) $(BEFORE)\"";
    let printed = folder.run_script(script, &["--port", &peer.path]).ok();
    assert!(printed.starts_with("data.bin before"), "{printed:?}");
    assert!(folder.read("in/data.bin") == folder.read("far/data.bin"));
}

#[test]
fn abort_on_sees_what_a_filter_hides_and_the_dump_reaches_the_transcript() {
    let script = "SetSerial filter=printk\nAbortOn 'Kernel panic'\nExpect 60 login:";
    let (folder, mut device, mut process) = script_on_device(script, &["--transcript", "boot.log"]);
    device.send(
        "[    1.500000] Kernel panic - not syncing: no init\r\n[    1.600000] Call Trace:\r\n",
    );
    process.finish().fails(1, "saw \"[    1.500000] Kernel panic - not syncing: no init\"");
    assert!(folder.text("boot.log").contains("Call Trace:"));
}

#[test]
fn the_end_of_a_line_in_a_pattern_matches_before_crlf() {
    assert_eq!(printed("Expect 60 re'(?m)^OK$'\nPrint $(MATCH)", "OKAY\r\nOK\r\nnext"), "OK");
}
