//! `wpl chat`, by itself and compared with ppp's `chat`.

use std::io::Read;
use std::os::unix::fs::symlink;
use std::path::Path;

use rustix::process::Signal;

use crate::support::{Device, Finished, Folder, Process, binary};

/// The arguments, what the modem replies to each string that it hears, and the exit status.
type Case = (&'static [&'static str], &'static [(&'static str, &'static str)], i32);

const FILE: &str = "# a comment\nABORT 'NO CARRIER'\n\n''\t\"A \\\"B\\\" #c\"\n '# ' @secret\n";

const CASES: &[Case] = &[
    (
        &["", "ATZ", "OK", r"ATDT\T,\U", "CONNECT", r"\c"],
        &[("ATZ\r", "OK"), ("ATDT555,7\r", "CONNECT")],
        0,
    ),
    (
        &["", r"a\sb\t\\\101\N^C\q\p\b\n\z^\c", "", "EOT", "", r"x\cy\c"],
        &[("a b\t\\A\0\x03\x08\nz\x1cc\r\x04xcy", "")],
        0,
    ),
    (
        &["-t1", r"ogin:--ogin:-again\-now-ogin:", "me"],
        &[("\ragain-now\r", "login:"), ("me\r", "")],
        0,
    ),
    (&["TIMEOUT", "1", "", "AT", "never", "x"], &[("AT\r", "OK")], 3),
    (&["ABORT", "BUSY", "ABORT", "VOICE", "", "D", "CONNECT"], &[("D\r", "VOICE")], 5),
    (&["ABORT", "A", "ABORT", "B", "CLR_ABORT", "A", "", "D", "never"], &[("D\r", "AB")], 4),
    (&["-E", "", r"$WORD\$WORD$UNSET."], &[("value$WORD.\r", "")], 0),
    (&["-f", "file"], &[("A \\\"B\\\" #c\r", "# "), ("open sesame\r", "")], 0),
    (&["SAY", r"hello\n", "", "D", "ECHO", "ON", "done"], &[("D\r", "a\x01\r\ndone")], 0),
    (
        &["-r", "report", "REPORT", "CONNECT", "", "D", "CONNECT"],
        &[("D\r", "CONNECT 9600/ARQ\r")],
        0,
    ),
    (&["-f", "absent"], &[], 1),
    (&["-Z"], &[], 1),
];

fn start(folder: &Folder, program: &Path, modem: &Device, args: &[&str]) -> Process {
    let mut command = folder.program("sh");
    command.args(["-c", "exec \"$@\" <\"$0\" >\"$0\"", &modem.path]).arg(program);
    command.args(["-S", "-T", "555", "-U7"]).args(args).env("WORD", "value");
    Process::start(command)
}

fn run(folder: &Folder, program: &Path, args: &[&str], dialogue: &[(&str, &str)]) -> Finished {
    let mut modem = Device::new();
    let mut chat = start(folder, program, &modem, args);
    for (heard, reply) in dialogue {
        assert_eq!(String::from_utf8_lossy(&modem.expect(heard)), *heard, "{args:?}");
        modem.send(reply);
    }
    chat.finish()
}

fn passes_every_case(folder: &Folder, program: &Path) {
    folder.write("file", FILE.replace("\\\"", "\\\\\\\""));
    folder.write("secret", "open\\ssesame\n");
    for (args, dialogue, status) in CASES {
        let finished = run(folder, program, args, dialogue);
        assert_eq!(finished.status, *status, "{args:?}: {finished:?}");
        if args[0] == "SAY" {
            assert_eq!(finished.stderr.replace('\r', "").trim_end(), "hello\na^A\ndone");
        }
    }
    let report = folder.text("report");
    assert!(report.starts_with("chat:  ") && report.ends_with(" CONNECT 9600/ARQ\n"), "{report}");
}

fn linked(folder: &Folder) -> std::path::PathBuf {
    symlink(binary(), folder.path("chat")).unwrap();
    folder.path("chat")
}

#[test]
fn a_link_named_chat_runs_chat_scripts() {
    let folder = Folder::new();
    passes_every_case(&folder, &linked(&folder));
}

#[test]
#[ignore = "needs ppp"]
fn the_real_chat_does_the_same() {
    passes_every_case(&Folder::new(), "/usr/sbin/chat".as_ref());
}

#[test]
#[ignore = "needs ppp"]
fn debians_scripts_send_the_same_bytes_with_either_program() {
    let folder = Folder::new();
    let gprs = ["AT", "ATH", "ATE1", r#"AT+CGDCONT=1,"IP","555","",0,0"#, "ATD*99#"];
    for program in [linked(&folder), "/usr/sbin/chat".into()] {
        for (script, commands) in [("gprs", &gprs[..]), ("pap", &["ATZ", "ATDT555"])] {
            for (result, status) in [("CONNECT 9600", 0), ("NO CARRIER", 6)] {
                let heard: Vec<_> = commands.iter().map(|command| format!("{command}\r")).collect();
                let mut dialogue: Vec<_> =
                    heard.iter().map(|heard| (&**heard, "\r\nOK\r\n")).collect();
                dialogue.last_mut().unwrap().1 = result;
                dialogue.extend((status == 0).then_some(("\r", "")));
                let args = ["-f", &format!("/etc/chatscripts/{script}")];
                assert_eq!(run(&folder, &program, &args, &dialogue).status, status, "{program:?}");
            }
        }
    }
}

#[test]
fn what_follows_the_last_expected_string_is_left_for_pppd() {
    let (folder, mut modem) = (Folder::new(), Device::new());
    let mut chat = start(&folder, &linked(&folder), &modem, &["", "D", "CONNECT"]);
    modem.expect("D\r");
    modem.send(b"CONNECT~\xff\x03~");
    chat.finish().ok();
    let mut left = [0; 4];
    std::fs::File::from(modem.slave).read_exact(&mut left).unwrap();
    assert_eq!(&left, b"~\xff\x03~");
}

#[test]
fn a_signal_ends_it_unless_hang_ups_are_ignored() {
    let folder = Folder::new();
    let program = linked(&folder);
    for (setting, status) in [("ON", 2), ("OFF", 0)] {
        let mut modem = Device::new();
        let mut chat = start(&folder, &program, &modem, &["HANGUP", setting, "", "D", "back"]);
        modem.expect("D\r");
        chat.signal(Signal::HUP);
        if status == 0 {
            modem.send("back");
        }
        assert_eq!(chat.finish().status, status);
    }
}

#[test]
fn a_mistake_is_named_before_anything_is_sent_and_a_quiet_string_is_not_logged() {
    let folder = Folder::new();
    folder.write("bad", "'' ATZ\nOK 'open\n");
    let refused = folder.wpl(&["chat", "-S", "-f", "bad"]).fails(1, "bad:2: a quote is not closed");
    assert_eq!(refused.stdout, "");
    let logged = folder.wpl(&["chat", "-Ssv", "", r"\qswordfish"]);
    assert!(logged.stderr.contains("send (??????)") && !logged.stderr.contains("swordfish"));
    assert_eq!(logged.ok(), "swordfish\r");
}
