//! The modem commands, with the test acting as the modem.

use std::time::{Duration, Instant};

use super::test_support::{modems, terminal};
use crate::support::{Daemon, Device, Folder, Process};

fn on_modem(script: &str) -> (Folder, Device, Process) {
    let (folder, modem) = (Folder::new(), Device::new());
    let run = folder.spawn_script(script, &["--port", &modem.path]);
    (folder, modem, run)
}

#[track_caller]
fn reply(modem: &mut Device, command: &str, reply: &str) {
    assert_eq!(String::from_utf8_lossy(&modem.expect("\r")), format!("{command}\r"));
    modem.send(reply);
}

#[test]
fn a_ring_and_doubled_carriage_returns_leave_a_reply_right_and_the_ring_counts() {
    let script = "Modem 60 AT+CSQ\nPrintLine $(json(RESPONSE))\nWaitRing 60\nPrintLine $(CALLER)";
    let (_folder, mut modem, mut run) = on_modem(script);
    let said =
        "AT+CSQ\r\r\n\r\nRING\r\n\r\nNMBR = 5550123\r\n+CSQ: 20,0\r\r\n\r\nOK\r\n\r\nRING\r\n";
    reply(&mut modem, "AT+CSQ", said);
    assert_eq!(run.finish().ok(), "[\"+CSQ: 20,0\"]\n5550123\n");
}

#[test]
fn init_forgets_the_rings_before_it() {
    let (_folder, mut modem, mut run) = on_modem("Modem 60 AT\nModemInit\nWaitRing 0.2 rings=1");
    reply(&mut modem, "AT", "\r\nRING\r\n\r\nOK\r\n");
    reply(&mut modem, "ATZ", "0\r");
    reply(&mut modem, "ATE0V1S0=0", "\r\nOK\r\n");
    run.finish().fails(3, "waiting for a call");
}

#[test]
fn dial_gives_the_rate_or_the_modems_result_code() {
    let script = "Try Dial 555-1000\nPrintLine \"$(RC) $(BAUD) $(ERROR)\"";
    for (said, shown) in [
        ("\r\nCONNECT 33600/ARQ/V34\r\n", "0 33600 "),
        ("ATDT555-1000\r\r\nRINGING\r\n\r\nCONNECT\r\n", "0 115200 "),
        ("\r\nCARRIER 14400\r\n\r\nPROTOCOL: LAP-M\r\n\r\nCONNECT\r\n", "0 14400 "),
        ("10\r", "0 2400 "),
        ("\r\nRING\r\n\r\nBUSY\r\n", "7 115200 BUSY"),
        ("\r\nNO DIAL TONE\r\n", "7 115200 NO DIAL TONE"),
        ("8\r", "7 115200 NO ANSWER"),
        ("\r\nERROR\r\n", "1 115200 the modem answered \"ATDT555-1000\" with ERROR"),
    ] {
        let (_folder, mut modem, mut run) = on_modem(script);
        reply(&mut modem, "ATDT555-1000", said);
        assert_eq!(run.finish().ok(), format!("{shown}\n"), "{said:?}");
    }
}

#[test]
fn text_cannot_add_a_command_to_a_number_or_to_another_command() {
    let script = "Try Dial \"1;&F\"\nPrintLine \"$(FAULT) $(ERROR)\"\n\
                  Try Modem 60 \"AT\\rATD9\"\nPrintLine $(FAULT)\nSend end";
    let (_folder, mut modem, mut run) = on_modem(script);
    assert_eq!(modem.expect("end"), b"end");
    let shown = "FAILED cannot dial \"1;&F\": \";\" is not a dial character\nFAILED\n";
    assert_eq!(run.finish().ok(), shown);
}

#[test]
fn without_dtr_a_call_is_ended_by_an_escape_between_silences() {
    let (_folder, mut modem, mut run) = on_modem("Dial 1\nSend bye\nHangUp");
    modem.expect("ATDT1\r");
    // A busy machine can only make the times that are measured from here longer.
    let connected = Instant::now();
    modem.send("\r\nCONNECT\r\n");
    assert_eq!(modem.expect("+++"), b"bye+++");
    assert!(connected.elapsed() > Duration::from_secs(1));
    modem.send("\r\nOK\r\n");
    reply(&mut modem, "ATH", "\r\nOK\r\n");
    assert!(connected.elapsed() > Duration::from_secs(2));
    run.finish().ok();
}

#[test]
fn after_a_lost_carrier_earlier_input_matches_and_nothing_reaches_the_modem() {
    let script = "Answer\nExpect 60 last\nTry Expect 60 never\nPrintLine $(FAULT)\n\
                  Try SendLine ATDT999\nPrintLine $(FAULT)\nTry Modem 60 ATDT999\nPrintLine $(FAULT)\nHangUp";
    let (_folder, mut modem, mut run) = on_modem(script);
    reply(&mut modem, "ATA", "\r\nCONNECT\r\nlast\r\nNO CARRIER\r\n");
    reply(&mut modem, "ATH", "\r\nOK\r\n");
    assert_eq!(run.finish().ok(), "NOCARRIER\n".repeat(3));
}

#[test]
fn a_modem_that_a_crash_left_on_line_is_hung_up_by_the_next_init() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let mut far_end = terminal(&folder, "two");
    far_end.answer("ATS0=1", "OK");
    let crashing = folder.spawn_script("Dial 2\nSend up\nSleep forever", &["--port", "./one"]);
    far_end.expect("up");
    drop(crashing);
    let script = "ModemInit\nModem 60 ATI\nPrint $(first(RESPONSE))";
    assert_eq!(folder.run_script(script, &["--port", "./one"]).ok(), "wpl simulated modem 1");
    far_end.expect("NO CARRIER");
}

#[test]
fn a_board_whose_modem_is_off_says_so_and_answers_when_it_is_back() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    let config = format!("[slaves.L1]\nstart = 'bbs!answer'\nport = '{}'", modem.path);
    let mut daemon = Daemon::start(&folder, &config);
    daemon.await_log("no modem answers");
    for _ in 0..4 {
        modem.expect("ATZ\r");
    }
    modem.send("\r\nOK\r\n");
    modem.expect("S0=0\r");
    modem.send("\r\nOK\r\n\r\nRING\r\n\r\nRING\r\n");
    reply(&mut modem, "ATA", "\r\nCONNECT 9600\r\n");
    modem.expect("Name: ");
}

#[test]
fn a_slave_that_waits_for_a_call_runs_told_commands_and_goes_on_waiting() {
    let folder = Folder::new();
    folder.write("a.wpl", "WaitRing\nLog info \"rung by $(CALLER)\"\nSleep forever");
    let mut daemon = Daemon::start(&folder, "[slaves.A]\nstart = 'a!'\nport = 'sim:1'");
    daemon.await_command("A", "WaitRing");
    daemon.tell("A", "Modem 60 ATS104=20");
    folder.write("b.wpl", "Dial 1");
    daemon.wpl(&["load", "b", "b.wpl"]).ok();
    daemon.wpl(&["launch", "B", "b!", "--port", "sim:2"]).ok();
    daemon.await_log("rung by 2");
}

#[test]
fn a_hash_is_salted_and_fits_only_its_password() {
    let script = "HashPassword a swordfish\nHashPassword b swordfish\n\
                  PrintLine \"$(a eq b) $(substr(a, 1, 10))\"\n\
                  ForEach guess ['swordfish', 'Swordfish', '']\nCheckPassword $(b) $(guess)\nPrintLine $(OK)\nEnd\n\
                  CheckPassword $(b ~ '!') swordfish";
    let run = Folder::new().run_script(script, &[]).fails(1, "is not a hash from HashPassword");
    assert_eq!(run.stdout, "FALSE $argon2id$\nTRUE\nFALSE\nFALSE\n");
}

#[test]
fn wpl_modem_lists_its_modems_and_removes_only_its_own_links() {
    let folder = Folder::new();
    let mut running = folder.spawn(&["modem", "7=link", "8", "--json"]);
    running.await_text("\n");
    let listed: serde_json::Value = serde_json::from_str(&running.stdout()).unwrap();
    assert_eq!(listed[0]["device"], folder.path("link").read_link().unwrap().to_str().unwrap());
    assert_eq!(listed[1]["number"], "8");
    folder.wpl(&["modem", "9=link"]).fails(1, "cannot make the link link");
    folder.wpl(&["modem", "9", "9"]).fails(4, "another modem has the number 9");
    folder.wpl(&["modem", "nine"]).fails(2, "is not a telephone number");
    running.signal(rustix::process::Signal::TERM);
    running.finish().ok();
    assert!(folder.path("link").symlink_metadata().is_err());
}

#[test]
fn a_command_takes_a_payload_and_final_words_and_its_reports_can_be_waited_for() {
    let script = r#"Modem 60 ATS0=1
        Modem 60 AT+SEND=2 prompt=@ payload=hi ok=re'^\+SENT'
        PrintLine $(RESPONSE)
        WaitEvent 60
        WaitReport 60 +B
        PrintLine "$(EVENT) $(RESPONSE)"
        Expect 60 "+A: 1""#;
    let (_folder, mut modem, mut run) = on_modem(script);
    reply(&mut modem, "ATS0=1", "\r\n+A: 1\r\n\r\nOK\r\n");
    reply(&mut modem, "AT+SEND=2", "\r\n@");
    assert_eq!(modem.expect("hi"), b"hi");
    modem.send("\r\nOK\r\n\r\n+B: 2\r\n\r\n+SENT: 2\r\n");
    assert_eq!(run.finish().ok(), "[\"+SENT: 2\"]\nINPUT [\"+B: 2\"]\n");
}

#[test]
fn a_pushed_message_that_no_script_reads_is_logged() {
    let (_folder, mut modem, mut run) = on_modem("Modem 60 AT");
    reply(&mut modem, "AT", "\r\n+CMT: ,3\r\n00AABBCC\r\n\r\nOK\r\n");
    assert!(run.finish().stderr.contains("no script has read +CMT: ,3: 00AABBCC"));
}
