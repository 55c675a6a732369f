//! The poll, the text message, the sample configuration and the demo.

use super::test_support::{Board, PASSWORD, modems, terminal};
use crate::support::{Daemon, Device, Folder, ROOT, noise};

#[test]
fn the_poll_logs_in_with_a_secret_and_fetches_only_what_is_new() {
    let folder = Folder::new();
    let board = Board::start(&folder, 2, "");
    board.call().signed_up("ann");
    folder.write("poll.toml", "[secrets]\nhub = { file = 'hub.pass' }");
    folder.write("hub.pass", PASSWORD);
    let port = format!("telnet://{}", board.address);
    let poll = || {
        let settings = ["--set", "user=ann", "--set", "password_secret=hub", "--json"];
        folder.wpl(
            &[&["run", "poll", "--config", "poll.toml", "--port", &port], &settings[..]].concat(),
        )
    };
    assert_eq!(poll().json()["result"], 0);
    for (seed, name) in [(1, "a.bin"), (2, "b.bin")] {
        folder.write(format!("state/bbs/files/{name}"), noise(seed, 30_000));
        assert_eq!(poll().json()["result"], 1);
        assert!(folder.read(format!("inbound/{name}")) == noise(seed, 30_000));
    }
    folder.write("hub.pass", "wrong horse");
    let refused = poll();
    assert!(refused.status == 1 && refused.stdout.contains("Access denied"), "{refused:?}");
}

#[test]
fn the_poll_gives_up_after_its_tries() {
    let args = ["run", "poll", "--port", "sim:1", "--set", "number=1"];
    let run = Folder::new().wpl(&[&args[..], &["--set", "tries=3", "--set", "pause=0"]].concat());
    assert_eq!(run.fails(7, "BUSY").stderr.matches("a call to 1 failed").count(), 3);
}

#[test]
fn a_text_message_arrives_and_cannot_carry_a_command() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let mut phone = terminal(&folder, "two");
    let send = |number, text: &str| folder.wpl(&["run", "sms", number, text, "--port", "./one"]);
    send("+2", "x\x1aATD9\r").fails(1, "not printable ASCII");
    send("2\";D9", "x").fails(1, "is not a number");
    send("+2", &"x".repeat(161)).fails(1, "161 characters");
    send("+2", "ERROR\nPump 3 is dry").ok();
    assert_eq!(phone.expect("+CMT: \"1\""), b"\r\n+CMT: \"1\"");
    phone.expect("\r\nERROR Pump 3 is dry\r\n");

    let daemon = Daemon::start(&folder, "[slaves.SMS]\nstart = 'sms!gateway'\nport = './one'");
    daemon.await_state("SMS", "idle");
    assert_eq!(daemon.wpl(&["tell", "SMS", "SubJump", "sms!send", "+2", "Again"]).ok(), "2\n");
    phone.expect("\r\nAgain\r\n");
}

#[test]
fn a_text_message_unlocks_the_sim_and_reports_the_networks_refusal() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    folder.write("sms.toml", "[secrets]\nsim = { file = 'pin' }");
    folder.write("pin", "8642");
    let args = ["run", "sms", "555", "hi", "--config", "sms.toml", "--set", "pin_secret=sim"];
    let mut run = folder.spawn(&[&args[..], &["--port", &modem.path]].concat());
    for (command, reply) in [
        ("ATZ\r", "OK"),
        ("S0=0\r", "OK"),
        ("AT+CPIN?\r", "+CPIN: SIM PIN\r\n\r\nOK"),
        ("AT+CPIN=\"8642\"\r", "OK"),
        ("AT+CREG?\r", "+CREG: 0,2\r\n\r\nOK"),
        ("AT+CEREG?\r", "+CEREG: 0,5\r\n\r\nOK"),
        ("AT+CMGF=1\r", "OK"),
        ("\"IRA\"\r", "ERROR"),
        ("AT+CMGS=\"555\"\r", "> "),
        ("hi\x1a", "+CMS ERROR: 38"),
    ] {
        modem.expect(command);
        modem.send(format!("\r\n{reply}\r\n"));
    }
    run.finish().fails(1, "did not send the message: +CMS ERROR: 38");
}

#[test]
fn the_sample_configuration_takes_telnet_calls_and_polls_its_own_board() {
    let folder = Folder::new();
    let sample = std::fs::read_to_string(format!("{ROOT}/config/wpl.toml")).unwrap();
    assert!(sample.contains("listen://127.0.0.1:2323"));
    let sample = sample.replace(":2323", ":0").replace("../scripts", &format!("{ROOT}/scripts"));
    folder.write("state/bbs/files/news.txt", "All quiet.");
    let daemon = Daemon::start(&folder, &sample);
    let board = Board { address: daemon.process.listening_address(), daemon };
    assert!(board.call().let_in_as_guest().command("f").contains("news.txt"));
    board.daemon.await_command("LINE1", "WaitRing");
    board.daemon.wpl(&["launch", "NIGHTLY", "--wait"]).ok();
    assert_eq!(folder.text("state/mirror/news.txt"), "All quiet.");
    board.daemon.await_state("LINE2", "idle");
}

#[test]
fn the_demo_redials_downloads_checks_the_file_and_leaves_nothing_behind() {
    let folder = Folder::new();
    let mut demo = folder.command(&["demo"]);
    demo.env("TMPDIR", folder.root());
    let finished = crate::support::Process::start(demo).finish();
    assert_eq!(finished.stderr, "");
    let shown = finished.ok();
    let mut rest = shown.as_str();
    for step in
        ["> ATDT5551000", "< BUSY", "> ATDT5551000", "< CONNECT", "Welcome", "OK readings.csv"]
    {
        rest = rest.split_once(step).unwrap_or_else(|| panic!("no {step:?} in\n{shown}")).1;
    }
    assert!(!shown.contains('\x1b'));
    assert_eq!(std::fs::read_dir(folder.root()).unwrap().count(), 0);
}
