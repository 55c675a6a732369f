//! Sending and receiving text messages with the bundled script.

use serde_json::{Value as Json, json};

use super::test_support::{modems, modems_with, terminal};
use crate::support::{Daemon, Device, Folder, ROOT, until, until_some};

/// Texts for each encoding, in one part and in several.
pub fn texts() -> [String; 5] {
    [
        "OK".to_owned(),
        "Kühlraum @ 9 € [a_b]\nERROR".to_owned(),
        "Насос 3 сухой".to_owned(),
        "{alarm} ".repeat(50) + "end",
        "9 °C 😀 ".repeat(30) + "end",
    ]
}

pub fn send(folder: &Folder, text: &str) {
    folder.wpl(&["run", "sms", "+2", text, "--port", "./one"]).ok();
}

/// Starts the slave `SMS` as a receiver on the second modem.
pub fn receiver(folder: &Folder, vars: &str) -> Daemon {
    let config =
        format!("[slaves.SMS]\nstart = 'sms!receive'\nport = './two'\nvars = {{ {vars} }}");
    let daemon = Daemon::start(folder, &config);
    await_listening(&daemon);
    daemon
}

fn await_listening(daemon: &Daemon) {
    daemon.await_command("SMS", "WaitReport");
}

/// Waits until the spool has `count` messages, and removes and returns them.
pub fn take_spooled(folder: &Folder, count: usize) -> Vec<Json> {
    let paths = until_some("the spool", || {
        let paths = folder.path("in").read_dir().ok()?.map(|entry| entry.unwrap().path());
        let paths: Vec<_> = paths.filter(|path| path.extension().unwrap() == "json").collect();
        (paths.len() >= count).then_some(paths)
    });
    let take = |path: &_| {
        let message = serde_json::from_slice(&folder.read(path)).unwrap();
        std::fs::remove_file(path).unwrap();
        message
    };
    paths.iter().map(take).collect()
}

fn stored_count(daemon: &Daemon) -> usize {
    let listed = daemon.wpl(&["tell", "--json", "SMS", "Modem", "60", "AT+CMGL=4"]).json();
    listed["variables"]["RESPONSE"].as_array().unwrap().len() / 2
}

#[test]
fn any_text_arrives_whole_whether_the_modem_stores_or_pushes_it() {
    for habits in ["chatty,bare-prompt", "no-storage"] {
        let folder = Folder::new();
        let _modems = modems_with(&folder, &["--profile", habits]);
        let daemon = receiver(&folder, "spool = 'in'");
        for text in texts().into_iter().chain(["x\x1aATD9\r\x1b".to_owned()]) {
            send(&folder, &text);
            let [message] = &take_spooled(&folder, 1)[..] else { panic!("more than one") };
            assert_eq!([&message["from"], &message["text"]], ["1", &*text], "{habits}");
        }
        assert!(!daemon.log().contains("WARN"), "{}", daemon.log());
    }
}

#[test]
fn a_message_stays_in_the_modem_until_its_hook_succeeds_and_the_hook_can_reply() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let hook =
        "FOpen note notes/last w\nFWrite $(note) $(2)\nTell SMS 60 SubJump sms!send $(1) thanks";
    folder.write("hook.wpl", hook);
    let mut daemon = receiver(&folder, "hook = 'hook!'");
    daemon.wpl(&["load", "hook", "hook.wpl"]).ok();
    send(&folder, "$(boom) ../x");
    daemon.await_log("is kept for another try");
    assert_eq!(stored_count(&daemon), 1);

    folder.write("notes/last", "");
    let mut phone = terminal(&folder, "one");
    daemon.wpl(&["stop", "SMS"]).ok();
    daemon.wpl(&["launch", "SMS"]).ok();
    phone.expect("\r\nthanks\r\n");
    assert_eq!(folder.text("notes/last"), "$(boom) ../x");
    until("the deletion", || stored_count(&daemon) == 0);
}

/// Plays a modem that has these PDUs stored, until it has been told to delete each.
fn play_storage(modem: &mut Device, pdus: &[&str]) {
    let mut left = pdus.len();
    while left > 0 {
        let command = String::from_utf8(modem.expect("\r")).unwrap();
        left -= usize::from(command.starts_with("AT+CMGD="));
        if command.starts_with("AT+CMGL") {
            for (index, pdu) in pdus.iter().enumerate() {
                modem.send(format!("\r\n+CMGL: {index},0,,20\r\n{pdu}"));
            }
        }
        modem.send("\r\n\r\nOK\r\n");
    }
}

#[test]
fn parts_are_joined_in_any_order_and_what_is_incomplete_or_malformed_is_not_lost() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    // The sender is `../x`, and the two halves of an emoji are in different parts.
    let part = |header, unit| format!("004407D02ED70B0F000862102030405000080500030{header}{unit}");
    let pdus =
        [part("70202", "DE00"), part("80302", "0436"), "0004FF".into(), part("70201", "D83D")];
    let config = "[slaves.SMS]\nstart = 'sms!receive'\nvars = { spool = 'in', part_timeout = 0 }";
    let daemon = Daemon::start(&folder, &format!("{config}\nport = '{}'", modem.path));
    play_storage(&mut modem, &pdus.each_ref().map(String::as_str));

    let mut messages = take_spooled(&folder, 2);
    messages.sort_by_key(|message| message["text"].to_string());
    let shown =
        |message: &Json| json!([message["from"], message["text"], message["missing_parts"]]);
    assert_eq!(
        messages.iter().map(shown).collect::<Vec<_>>(),
        [json!(["../x", "ж", [1, 3]]), json!(["../x", "😀", []])]
    );
    let kept = folder.path("state/sms/sms/unreadable").read_dir().unwrap().next().unwrap().unwrap();
    assert_eq!(folder.text(kept.path()), "0004FF\n");
    daemon.await_times_logged("a message cannot be read", 1);
    daemon.await_times_logged("without its parts 1, 3", 1);
}

#[test]
fn a_gateway_sends_when_it_is_told_and_a_number_cannot_carry_a_command() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let mut phone = terminal(&folder, "two");
    let daemon = Daemon::start(&folder, "[slaves.SMS]\nstart = 'sms!gateway'\nport = './one'");
    daemon.await_state("SMS", "idle");
    let send = |number| daemon.wpl(&["tell", "SMS", "SubJump", "sms!send", number, "Again"]);
    send("2\";D9").fails(1, "is not a number");
    assert_eq!(send("+2").ok(), "1\n");
    phone.expect("\r\nAgain\r\n");
}

#[test]
fn a_wrong_pin_is_sent_once_however_often_the_script_runs() {
    let folder = Folder::new();
    let modems = modems_with(&folder, &["--profile", "locked"]);
    folder.write(
        "wpl.toml",
        "secrets.sim.file = 'pin'\n[ports.gsm]\ndevice = './one'\nmodem.pin_secret = 'sim'",
    );
    let send = || folder.wpl(&["run", "sms", "2", "hi", "--config", "wpl.toml", "--port", "gsm"]);
    folder.write("pin", "9999");
    send().fails(1, "+CME ERROR: 16");
    for _ in 0..3 {
        send().fails(1, "has refused this PIN before");
    }
    folder.write("pin", "1234");
    send().ok();
    assert_eq!(modems.stderr().matches("a wrong PIN").count(), 1);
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
        ("AT+CEREG?\r", "+CEREG: 0,6\r\n\r\nOK"),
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
fn a_message_that_the_first_release_recorded_still_replays() {
    let port = format!("replay:{ROOT}/tests/suite/stored/format-1/sms.transcript");
    Folder::new().wpl(&["run", "sms", "+2", "ann@example.org\nis dry", "--port", &port]).ok();
}
