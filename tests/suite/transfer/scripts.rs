//! `XprSetup`, `OnFile`, `auto=`, and the records that a transfer leaves.

use super::{NullModem, both_succeed, exchange, exchange_on, names_in, start};
use crate::support::{Daemon, Device, Finished, Folder};

fn on_a_port(script: &str) -> Finished {
    Folder::new().run_script(script, &["--port", &Device::new().path])
}

#[test]
fn xprsetup_sets_its_flags_and_the_original_return_codes() {
    let cases = [
        ("zmodem", "0 3 "),
        ("XprZModem.Library \"OR,M8192 ay\"", "0 11 "),
        ("zmodem AY auto=FALSE", "0 3 "),
        ("xmodem", "0 1 "),
        ("zmodem block=5", "1 0 block= takes 24 to 8192, not \"5\""),
        ("zmodem OX", "1 0 \"OX\": O takes one of Y, N, R, S"),
        ("ymodem OR", "1 0 ymodem takes its options as key=value"),
        ("zmodem exist=skip", "1 0 zmodem has no option \"exist\" (did you mean `exists`?)"),
        ("zmoden", "2 0 there is no protocol \"zmoden\" (did you mean `zmodem`?)"),
    ];
    let script = cases.map(|(words, _)| {
        format!("Try XprSetup {words}\nPrintLine \"$(RC) $(XprSetup) $(ERROR)\"\n")
    });
    let printed = on_a_port(&script.concat()).ok();
    assert_eq!(printed.lines().count(), cases.len());
    for (line, (words, expected)) in printed.lines().zip(cases) {
        assert!(line.starts_with(expected), "{words}: {line}");
    }
    on_a_port("XprSetup zmoden").fails(1, "no protocol");
    let without_a_port =
        Folder::new().run_script("Try XprSetup zmodem\nPrint \"$(RC) $(FAULT)\"", &[]);
    assert_eq!(without_a_port.ok(), "4 NOPORT");
}

#[test]
fn the_command_line_refuses_bad_usage_before_it_opens_the_port() {
    let cases = [
        ("-P zmoden", "no protocol"),
        ("-o block", "write KEY=VALUE"),
        ("-o x\nExit=1", "has no option"),
    ];
    for (words, message) in cases {
        start(&Folder::new(), &format!("receive {words}"), "missing").finish().fails(2, message);
    }
    Folder::new().wpl(&["send", "file"]).fails(2, "--port");
    start(&Folder::new(), "receive", "./missing").finish().fails(4, "missing");
}

#[test]
fn each_hook_sees_each_file_and_a_pre_hook_can_skip_it() {
    let folder = Folder::new();
    for name in ["a", "held", "refused"] {
        folder.write(name, name);
    }
    let hooks = r#"
        ForEach file FILES
            Print "$(file['status']) "
        End
        Return
    before:
        SubJump after $(1)
        Return $($(1)['name'] ne unwanted)
    after:
        PrintLine "$($(1)['name']) $($(1)['bytes']) $($(1)['status']) $(exists($(1)['path']))"
    "#;
    let sending = "OnFile PreOutbound before\nOnFile postoutbound after\nXprSend held refused a";
    let receiving =
        "OnFile PreInbound before\nOnFile PostInbound after\nXprSetup zmodem dir=in\nXprReceive";
    folder.write("send.wpl", format!("Set unwanted held\n{sending}{hooks}"));
    folder.write("receive.wpl", format!("Set unwanted refused\n{receiving}{hooks}"));
    let [sent, received] = exchange(&folder, "run send.wpl", "run receive.wpl").map(Finished::ok);
    assert_eq!(
        sent,
        "held 4 offered TRUE\nheld 0 skipped TRUE\nrefused 7 offered TRUE\nrefused 0 skipped TRUE\n\
         a 1 offered TRUE\na 1 ok TRUE\nskipped skipped ok "
    );
    assert_eq!(
        received,
        "refused 7 offered FALSE\nrefused 0 skipped FALSE\na 1 offered FALSE\na 1 ok TRUE\nskipped ok "
    );
    assert_eq!(names_in(&folder, "in"), ["a"]);
}

#[test]
fn a_file_is_sent_as_its_hook_leaves_it() {
    for protocol in ["zmodem", "ymodem", "kermit"] {
        let folder = Folder::new();
        folder.write("log", "start");
        let hook = "grow: FOpen log log a\nFWrite $(log) \" and end\"";
        folder.write(
            "send.wpl",
            format!("XprSetup {protocol}\nOnFile PreOutbound grow\nXprSend log\nReturn\n{hook}"),
        );
        both_succeed(exchange(&folder, "run send.wpl", &format!("receive -P {protocol} -d in")));
        assert_eq!(folder.text("in/log"), "start and end");
    }
}

#[test]
fn a_hooks_failure_is_the_transfers_and_the_peer_is_told() {
    let cases = [
        ("Fail \"no room\"", 1, "no room"),
        ("XprReceive", 2, "cannot start within a hook"),
        ("Exit 42", 42, ""),
    ];
    for (hook, status, message) in cases {
        let folder = Folder::new();
        folder.write("a", "a");
        folder.write(
            "receive.wpl",
            format!("OnFile PreInbound hook\nXprReceive\nReturn\nhook: {hook}"),
        );
        let [sender, receiver] = exchange(&folder, "send a", "run receive.wpl");
        receiver.fails(status, message);
        sender.fails(6, "a: the peer");
    }
}

#[test]
fn a_hook_can_be_removed() {
    let folder = Folder::new();
    folder.write("a", "a");
    folder.write(
        "send.wpl",
        "OnFile PreOutbound no\nOnFile PreOutbound\nXprSend a\nReturn\nno: Return FALSE",
    );
    let [_, listed] = exchange(&folder, "run send.wpl", "receive -d in").map(Finished::ok);
    assert_eq!(listed, "received a (1 bytes)\n");
}

#[test]
fn with_auto_a_waiting_script_receives_and_waits_on() {
    let folder = Folder::new();
    folder.write("a", "a");
    folder.write("send.wpl", "Expect 100 ready\nSend \"before \"\nXprSend a\nSend \"after$ \"");
    let script = "XprSetup zmodem AY dir=in\nSend ready\nExpect 100 \"$ \"\nPrint \"$(FILES[1]['name']): $(BEFORE)\"";
    folder.write("wait.wpl", script);
    let [_, printed] = exchange(&folder, "run send.wpl", "run wait.wpl").map(Finished::ok);
    assert_eq!(printed, "a: before rz\rafter");
    assert_eq!(folder.text("in/a"), "a");
}

#[test]
fn a_transcript_has_a_summary_in_place_of_the_bytes_and_can_be_replayed() {
    let (folder, cable) = (Folder::new(), NullModem::new());
    folder.write("a.txt", "unmistakable");
    folder.write(
        "send.wpl",
        "Expect 100 ready\nXprSend a.txt\nExpect 100 thanks\nPrint $(FILES[1]['status'])",
    );
    folder.write("receive.wpl", "XprSetup zmodem dir=in\nSend ready\nXprReceive\nSend thanks");
    both_succeed(exchange_on(&cable, &folder, "run send.wpl --transcript log", "run receive.wpl"));
    let transcript = folder.text("log");
    assert!(
        transcript.contains("zmodem sent a.txt (") && !transcript.contains("unmistakable"),
        "{transcript}"
    );
    assert_eq!(start(&folder, "run send.wpl", "replay:log").finish().ok(), "ok");
}

#[test]
fn under_the_daemon_files_go_to_its_inbound_folder_its_log_and_its_history() {
    let (folder, cable, data) = (Folder::new(), NullModem::new(), crate::support::noise(1, 5000));
    folder.write("a", &data);
    folder.write("state/inbound/a", &data[..4000]);
    folder.write("take.wpl", "XprSetup zmodem exists=resume\nXprReceive");
    let config = format!(
        "daemon.state_dir = 'state'\n[slaves.A]\nstart = 'take!'\nport = '{}'",
        cable.far()
    );
    let mut daemon = Daemon::start(&folder, &config);
    start(&folder, "send a", cable.near()).finish().ok();
    daemon.await_log("zmodem: received a (1000 bytes)");
    daemon.await_state("A", "ended");
    assert!(folder.read("state/inbound/a") == data);
    let history = daemon.wpl(&["history", "--kind", "file", "--json"]).json();
    let facts =
        ["slave", "direction", "name", "bytes", "fault"].map(|key| history[0][key].to_string());
    assert_eq!(facts.join(" "), r#""A" "receive" "a" 1000 null"#, "{history}");
}

#[test]
fn auto_is_no_way_around_a_deny_list() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("wait.wpl", "XprSetup zmodem auto=TRUE\nSend ready\nExpect 100 never");
    let config =
        format!("[slaves.A]\nstart = 'wait!'\nport = '{}'\ndeny = ['XprReceive']", device.path);
    let mut daemon = Daemon::start(&folder, &config);
    device.expect("ready");
    device.send("**\x18B00");
    daemon.await_log("XprReceive is disabled");
}

#[test]
fn a_file_is_logged_even_if_a_client_waits_for_its_slave() {
    let (folder, device) = (Folder::new(), Device::new());
    folder.write("job.wpl", "XprSetup ascii\nXprSend job.wpl");
    let mut daemon = Daemon::start(&folder, "[slaves.JOB]\nstart = 'job!'\nautostart = false");
    daemon.wpl(&["launch", "JOB", "--port", &device.path, "--wait"]).ok();
    daemon.await_log("ascii: sent job.wpl");
}
