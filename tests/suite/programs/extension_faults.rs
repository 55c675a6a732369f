//! Extension programs that are missing, crash, hang, flood or send invalid messages.

use serde_json::json;

use super::extensions::{CONFIG, acting, extension};
use super::{await_end_of, pid_in};
use crate::support::{Daemon, Folder};

/// What a program does instead of answering, and the error message that results.
const MISBEHAVIOURS: [(&str, &str); 8] = [
    ("exit 3", "exited with status 3"),
    ("kill -SEGV $$", "was ended by signal 11"),
    ("exit 0", "it exited without an answer"),
    ("echo Hello", "it wrote \"Hello\", which is not a JSON-RPC 2.0 message"),
    ("yes", "it wrote \"y\", which is not a JSON-RPC 2.0 message"),
    (r#"echo '{"jsonrpc":"2.0","id":9,"result":1}'"#, "which is not a reply to request 1"),
    (r#"echo '{"jsonrpc":"2.0","id":1}'"#, "which is not a reply to request 1"),
    ("cat /dev/zero", "it floods its output: a message may hold at most 16 MiB"),
];

#[test]
fn a_misbehaviour_fails_that_one_command_and_the_next_has_a_new_process() {
    let notification = (r#"echo '{"jsonrpc":"2.0","method":"fly"}'"#, "there is no such method");
    let bad_result = (r#"reply '{"$base64":"!"}'"#, "its reply to `run` is invalid");
    for (misbehaviour, message) in MISBEHAVIOURS.into_iter().chain([notification, bad_result]) {
        let body = format!(
            "if [ -e once ]; then reply 7; else : > once; echo oh dear >&2; {misbehaviour}; fi"
        );
        let script = "Try Act\nPrintLine $(ERROR)\nAct\nPrint $(RESULT)";
        let printed = acting(&body).run_script(script, &["-c", "wpl.toml"]).ok();
        assert!(printed.starts_with("extension test: ") && printed.contains(message), "{printed}");
        assert!(printed.ends_with("; standard error: \"oh dear\"\n7"), "{printed}");
    }
}

#[test]
fn a_misbehaviour_at_load_is_an_error_at_its_line_of_the_configuration() {
    for (misbehaviour, message) in MISBEHAVIOURS {
        let folder = acting("");
        folder.write("test.sh", format!("echo oh dear >&2; {misbehaviour}"));
        let errors = folder.wpl(&["check", "-c", "wpl.toml"]).fails(2, message).stderr;
        for part in ["extension test: ", "standard error: \"oh dear\"", "wpl.toml:2:"] {
            assert!(errors.contains(part), "{errors}");
        }
    }
}

#[test]
fn one_that_is_missing_keeps_the_daemon_from_starting() {
    let folder = Folder::new();
    folder.write("wpl.toml", "[extensions.gone]\ncommand = ['no-such-program']");
    let message = "extension gone: cannot run \"no-such-program\"";
    folder.wpl(&["daemon", "--config", "wpl.toml"]).fails(2, message);
}

#[test]
fn one_that_hangs_at_load_times_out() {
    for hang in ["sleep 600", "yes ''", "yes >&2", "exec >&-; sleep 600"] {
        let folder = Folder::new();
        folder.write("wpl.toml", CONFIG.replace("120", "0.2"));
        folder.write("test.sh", hang);
        let errors =
            folder.wpl(&["check", "-c", "wpl.toml"]).fails(2, "extension test: it ").stderr;
        assert!(
            errors.contains("not answered within 200ms") || errors.contains("closed its output"),
            "{errors}"
        );
    }
}

#[test]
fn one_that_hangs_in_a_command_is_ended_by_a_deadline() {
    for hang in ["sleep 600", "yes ''"] {
        let deadline = r#"call tell '{"line":"Deadline 0.2"}'"#;
        let folder = acting(&format!("echo $$ > pid; echo stuck >&2; {deadline}; {hang}"));
        let message = "extension test: the Deadline of 200ms has passed; standard error: \"stuck\"";
        folder.run_script("Act", &["-c", "wpl.toml"]).fails(3, message);
        await_end_of(pid_in(&folder, "pid"));
    }
}

#[test]
fn one_that_hangs_holds_up_no_other_slave_and_can_be_aborted() {
    let folder = acting("case $WPL_SLAVE in A) echo $$ > pid; sleep 600 ;; *) reply 7 ;; esac");
    folder.write("a.wpl", "Try Act\nSet why $(ERROR)\nSleep forever");
    let slaves = "[slaves.A]\nstart = 'a!'\n[slaves.B]\nstart = 'a!'";
    let daemon = Daemon::start(&folder, &format!("{CONFIG}{slaves}"));
    let pid = pid_in(&folder, "pid");
    assert_eq!(daemon.tell("B", "Act"), "7\n");
    daemon.wpl(&["abort", "A"]).ok();
    await_end_of(pid);
    daemon.await_state("A", "idle");
    assert_eq!(daemon.wpl(&["vars", "A", "why"]).ok(), "extension test: aborted\n");
}

#[test]
fn one_that_calls_itself_for_ever_is_stopped() {
    let folder = acting(r#"call tell '{"command":"Act"}'; echo "$response" >> seen; reply 1"#);
    folder.run_script("Act", &["-c", "wpl.toml"]).ok();
    assert!(folder.text("seen").contains("at most 8 deep"));
}

#[test]
fn a_command_that_clashes_with_another_is_a_load_error() {
    let check =
        |folder: Folder, message| folder.wpl(&["check", "-c", "wpl.toml"]).fails(2, message);
    check(
        extension(json!([{"name": "sendline"}]), ""),
        "sendline is already in the library \"The line\"",
    );
    check(extension(json!([{"name": "A"}, {"name": "a"}]), ""), "is already in the library");
    let twice = acting("");
    twice.write(
        "wpl.toml",
        format!("{CONFIG}{}", CONFIG.replace("extensions.test", "extensions.again")),
    );
    check(twice, "extension again: the command Act is already in the library \"Extension test\"");
}

#[test]
fn a_description_that_makes_no_sense_is_a_load_error() {
    let with = |key: &str, params| json!([{"name": "Act", key: params}]);
    for (commands, message) in [
        (json!([{"name": "two words"}]), "names may hold only letters, digits and `_`"),
        (json!([{"name": "Act", "parms": []}]), "unknown field `parms`"),
        (json!("none"), "its reply to `describe` is invalid"),
        (with("parameters", json!([{"name": "a", "kind": "colour"}])), "unknown variant `colour`"),
        (
            with("parameters", json!([{"name": "a", "optional": true}, {"name": "b"}])),
            "optional too",
        ),
        (
            with("parameters", json!([{"name": "a", "repeated": true}, {"name": "b"}])),
            "only the last",
        ),
        (with("options", json!([{"name": "a", "kind": "variable"}])), "an option cannot be"),
        (with("options", json!([{"name": "a", "choices": []}])), "one or more words"),
    ] {
        extension(commands, "").wpl(&["check", "-c", "wpl.toml"]).fails(2, message);
    }
    let folder = acting("");
    folder.write("description.json", r#"{"version":2,"verbs":[]}"#);
    folder
        .wpl(&["check", "-c", "wpl.toml"])
        .fails(2, "it speaks version 2 of the extension protocol");
}
