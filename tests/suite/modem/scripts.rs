//! The poll, the caller-ID logger, the sample configuration and the demo.

use super::test_support::{Board, PASSWORD};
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
fn the_poll_presses_return_for_a_host_that_says_nothing() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    let _poll = folder.spawn(&["run", "poll", "--set", "number=1", "--port", &modem.path]);
    for (heard, reply) in
        [("ATZ\r", "OK"), ("S0=0\r", "OK"), ("ATDT1\r", "CONNECT"), ("\r", "login: ")]
    {
        modem.expect(heard);
        modem.send(format!("\r\n{reply}\r\n"));
    }
    assert_eq!(modem.expect("\r"), b"guest\r");
}

#[test]
fn the_logger_records_each_call_once_and_keeps_a_callers_name_as_data() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    folder.write("note.wpl", "Log info \"noted $(1)\"");
    let config = "[scripts]\nnote = 'note.wpl'\n[slaves.ID]\nstart = 'callerid!'\nvars = { file = 'calls.csv', hook = 'note!' }";
    let mut daemon = Daemon::start(&folder, &format!("{config}\nport = '{}'", modem.path));
    for command in ["ATZ\r", "S0=0\r", "VCID=1\r", "#CID=1\r", "CLIP=1\r"] {
        modem.expect(command);
        modem.send("\r\nOK\r\n");
    }
    for (number, name) in [("1", "=cmd(),\x1b[2J"), ("2", "DOE J")] {
        modem.send(format!("\r\nRING\r\n\r\nNMBR = {number}\r\nNAME = {name}\r\n"));
        daemon.await_log(&format!("noted {number}"));
        modem.send("\r\nRING\r\n");
    }
    let calls = folder.text("calls.csv");
    let rows: Vec<_> = calls.lines().map(|row| row.split_once(',').unwrap().1).collect();
    assert_eq!(rows, ["1,\"'=cmd(),[2J\"", "2,DOE J"]);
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
