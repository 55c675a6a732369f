//! Programs as ports, and the state of DTR and RTS.

use crate::support::{Daemon, Device, Folder, until};

#[test]
fn a_program_is_the_line_on_a_terminal_of_its_own() {
    let folder = Folder::new();
    let port = r#"exec:sh -c 'test -t 0 && printf "name? " && read name && echo "hello, $name" >/dev/tty'"#;
    let script = "Expect 120 \"name? \"\nSendLine you\nExpect 120 \"hello, you\"\nExpect 120 more";
    folder.run_script(script, &["--port", port]).fails(5, "the program has ended");
    folder.run_script("Expect 120 x", &["--port", "exec:sh -c 'exit 3'"]).fails(5, "status 3");
    folder.run_script("Send x", &["--port", "exec:./absent"]).fails(4, "cannot run");
    folder.run_script("Send x", &["--port", "exec:sh -c 'open"]).fails(2, "matching quotes");
    folder.run_script("SendLine unread", &["--port", "exec:sleep 600"]).fails(3, "has not read");
}

#[test]
fn cancelling_a_transfer_does_not_start_its_lost_peer_again() {
    let (folder, port) = (Folder::new(), "exec:sh -c 'echo run >>runs'");
    let script = "BeginTransfer\nDefer SWrite cancel\nSRead block 1 120";
    folder.run_script(script, &["--port", port]).fails(5, "the program has ended");
    assert_eq!(folder.text("runs"), "run\n");
}

#[test]
fn a_configured_program_ends_with_its_port() {
    let folder = Folder::new();
    folder
        .write("wpl.toml", "[ports.sh]\ncommand = ['sh', '-c', 'echo $$ >pid; echo up; exec cat']");
    folder.run_script("Open sh\nExpect 120 up", &["--config", "wpl.toml"]).ok();
    until("the program to end", || {
        !std::fs::exists(format!("/proc/{}", folder.text("pid").trim())).unwrap()
    });
    folder.write("wpl.toml", "[ports.sh]\ncommand = ['sh']\ndevice = './x'");
    folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, "not both");
}

#[test]
fn neither_a_script_nor_a_request_can_name_a_program() {
    let folder = Folder::new();
    let (port, refusal) = ("exec:touch ran", "a program can be a port only");
    folder.run_script("Open $(1)", &[port]).fails(4, refusal);
    folder.write("a.wpl", "Send x");
    let daemon = Daemon::start(&folder, "[scripts]\na = 'a.wpl'");
    daemon.wpl(&["launch", "A", "a!", "--port", port, "--wait"]).fails(4, refusal);
    for method in ["connect", "lend"] {
        let mut client =
            Device::on(std::os::unix::net::UnixStream::connect(folder.path("wpl.sock")).unwrap());
        let request = serde_json::json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": {"port": port}});
        client.send(format!("{request}\n"));
        client.expect(refusal);
    }
    assert!(!folder.path("ran").exists());
}

#[test]
fn signals_have_their_state_from_the_start_and_can_change_together() {
    let folder = Folder::new();
    folder.write("wpl.toml", "[ports.modem]\ndevice = 'sim:1'\ndtr = false\nrts = 'on'");
    let args = ["--config", "wpl.toml", "--port", "modem", "--rts", "off", "--transcript", "log"];
    folder.run_script("Pulse dtr 1ms\nSignal rts on dtr on", &args).ok();
    let log = folder.text("log");
    let changes: Vec<_> = log.lines().filter_map(|line| Some(line.split_once(" ^ ")?.1)).collect();
    assert_eq!(changes, ["dtr off", "rts off", "dtr on", "dtr off", "dtr on", "rts on"]);

    folder
        .run_script("Signal dtr off to reset", &["--port", "sim:1"])
        .fails(0, "ignores its extra");

    let device = Device::new();
    let run = folder.run_script("Send x", &["--port", &device.path, "--dtr", "off"]);
    run.fails(0, "DTR and RTS are not set: this port has no modem lines");
}
