//! `wpl term`, `Interact` and `wpl run --show`.

use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{LocalModes, tcgetattr};

use super::{CTRL_T, Rig, User, plug_in, rate, unplug};
use crate::support::{Device, Folder, Process, noise};

fn is_restored(user: &User) -> bool {
    tcgetattr(&user.terminal.slave)
        .unwrap()
        .local_modes
        .contains(LocalModes::ICANON | LocalModes::ECHO)
}

/// Runs `wpl` at the far end of the line.
fn far_end(folder: &Folder, device: &Device, args: &[&str]) -> Process {
    let mut shell = folder.program("sh");
    shell
        .args(["-c", "exec wpl \"$@\" >&0", "sh"])
        .args(args)
        .stdin(device.master.try_clone().unwrap());
    Process::start(shell)
}

#[test]
fn keys_go_to_the_device_and_those_after_ctrl_t_change_the_terminal() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let mut user = User::connected(&folder, &["term", &device.path, "--baud", "9600"]);
    user.types(&format!("a\x03\x1d{CTRL_T}{CTRL_T}\r"));
    assert_eq!(device.expect("\r"), b"a\x03\x1d\x14\r");
    user.commands("?");
    user.sees("send a break");
    user.commands("B192\x7f200\r");
    user.sees("[19200 baud]");
    assert_eq!(rate(&device), 19_200);
    user.commands("Bfast\r");
    user.sees("is not a rate");
    user.commands("d");
    user.sees("no modem lines");
    user.commands("m");
    user.commands("e");
    user.types("mine\r");
    assert_eq!(device.expect("\n"), b"mine\n");
    user.sees("mine");
    user.commands("t");
    user.sees("timestamps on");
    device.send("stamped\r\n");
    assert!(user.sees("] stamped").contains(':'));
    user.commands("o");
    user.sees("hex on");
    device.send("\x00\x01");
    user.sees("< 00 01");
    user.quits();
    assert!(is_restored(&user));
}

#[test]
fn the_terminal_is_restored_after_any_signal_and_after_an_error() {
    let folder = Folder::new();
    for (signal, status) in
        [(Signal::TERM, 8), (Signal::HUP, 8), (Signal::INT, 8), (Signal::QUIT, 131)]
    {
        let device = Device::new();
        let mut user = User::connected(&folder, &["term", &device.path]);
        assert!(!is_restored(&user));
        kill_process(Pid::from_child(&user.session.0), signal).unwrap();
        assert_eq!(user.status(), Some(status));
        assert!(is_restored(&user), "{signal:?}");
    }
    let device = Device::new();
    let mut user = User::connected(&folder, &["term", &device.path, "--no-reconnect"]);
    drop(device);
    assert_eq!(user.status(), Some(5));
    assert!(is_restored(&user));
}

#[test]
fn it_waits_for_a_missing_device_and_reconnects_with_the_same_settings() {
    let folder = Folder::new();
    let mut user = User::start(&folder, &["term", "./board"]);
    user.sees("no such device");
    let device = plug_in(&folder);
    user.sees("connected to");
    user.commands("B300\r");
    user.sees("[300 baud]");
    unplug(&folder, device);
    user.sees("went away");
    let mut device = plug_in(&folder);
    user.sees("connected to");
    user.types("back");
    device.expect("back");
    assert_eq!(rate(&device), 300);
    unplug(&folder, device);
    user.sees("not connected yet");
    user.quits();
}

#[test]
fn a_download_starts_by_itself_and_an_upload_on_request() {
    let (folder, far, mut device) = (Folder::new(), Folder::new(), Device::new());
    far.write("down.bin", noise(1, 100_000));
    folder.write("up load.bin", noise(2, 100_000));
    let mut user = User::connected(&folder, &["term", &device.path]);
    far_end(&far, &device, &["sz", "down.bin"]).finish().ok();
    user.sees("received down.bin");
    assert_eq!(folder.read("down.bin"), noise(1, 100_000));
    user.commands("y'up load.bin'\r");
    far_end(&far, &device, &["rb"]).finish().ok();
    user.sees("sent up load.bin");
    assert_eq!(far.read("up load.bin"), noise(2, 100_000));

    user.commands("zdown.bin\r");
    device.expect("**\x18B00");
    user.types("\x03");
    user.sees("error");
    user.types("still here");
    device.expect("still here");
    user.quits();
}

#[test]
fn a_script_runs_in_view_and_its_exit_leaves_the_terminal_open() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("login.wpl", "SendLine $(1)\nExpect 120 welcome\nExit 3");
    let mut user = User::connected(&folder, &["term", &device.path]);
    user.commands("rlogin.wpl root\r");
    device.expect("root\r");
    device.send("welcome home");
    let screen = user.sees("ended with status 3");
    device.send(" again");
    assert_eq!((screen + &user.sees("again")).matches("home").count(), 1);
    user.quits();
}

#[test]
fn it_goes_through_the_daemon_and_waits_for_its_turn() {
    let folder = Folder::new();
    folder.write("a.wpl", "Send busy\nExpect 120 done");
    let mut rig = Rig::in_folder(
        &folder,
        "baud = 9600\n[slaves.A]\nstart = 'a!'\nport = 'board'\nrestart = 'never'",
    );
    rig.device.expect("busy");
    let mut impatient = User::connected(&folder, &["term", "board"]);
    impatient.types("lost");
    impatient.sees("waiting for its turn: A has the port");
    impatient.commands("q");
    assert_eq!(impatient.status(), Some(4));
    rig.await_clients(&[]);

    let mut user = User::connected(&folder, &["term", &rig.device.path]);
    user.types("mine");
    rig.await_clients(&["waiting"]);
    rig.device.send("done");
    user.sees("done");
    assert_eq!(rig.device.expect("mine"), b"mine");
    user.commands("B2400\r");
    user.sees("[2400 baud]");
    assert_eq!(rate(&rig.device), 2400);
    user.quits();
}

#[test]
fn every_kind_of_device_works() {
    let folder = Folder::new();
    let mut user = User::connected(&folder, &["term", "sim:1"]);
    user.types("AT\r");
    user.sees("OK");
    user.commands("c");
    user.sees("DTR on, RTS on, CTS on, DSR on, DCD off");
    user.quits();

    let mut user = User::connected(&folder, &["term", "exec:sh -c 'read n; echo $((n * 2))'"]);
    user.types("21\r");
    user.sees("42");
    assert_eq!(user.status(), Some(0));

    let mut host = User::start(&folder, &["term", "listen://127.0.0.1:0"]);
    host.sees("listening for calls on ");
    let address = format!("telnet://{}", host.sees("\n").trim());
    for _ in 0..2 {
        let mut caller = User::connected(&folder, &["term", &address]);
        host.sees("connected to");
        caller.types("hello");
        host.sees("hello");
        caller.quits();
        host.sees("hung up");
    }
    host.quits();
}

#[test]
fn piped_input_is_sent_unchanged() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let contents = [noise(3, 200_000), b"\x14q\rend".to_vec()].concat();
    let mut term = folder.command(&["term", &device.path]);
    term.stdin(std::fs::File::open(folder.write("input", &contents)).unwrap());
    let mut term = Process::start(term);
    assert!(device.expect("\x14q\rend") == contents);
    term.finish().ok();
}

#[test]
fn interact_hands_the_line_over_and_back() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("a.wpl", "Send ready\nExpect 120 one\nInteract\nSend script\nExpect 120 four");
    let mut user = User::start(&folder, &["run", "a.wpl", "--port", &device.path, "--show"]);
    device.expect("ready");
    device.send("one two");
    let mut screen = user.sees("connected to");
    user.types("person");
    device.expect("person");
    device.send("three");
    screen += &user.sees("three");
    user.commands("q");
    device.expect("script");
    device.send("four");
    screen += &user.sees("four");
    assert_eq!(
        ["one", "two", "three"].map(|word| screen.matches(word).count()),
        [1; 3],
        "{screen}"
    );
    assert_eq!(user.status(), Some(0));
    assert!(is_restored(&user));
}

#[test]
fn interact_needs_a_terminal_of_its_own() {
    let folder = Folder::new();
    folder.run_script("Interact", &["--port", "-"]).fails(2, "which is the port");
    folder.write("a.wpl", "Interact");
    let mut rig = Rig::in_folder(&folder, "[slaves.A]\nstart = 'a!'\nport = 'board'");
    rig.daemon.await_log("Interact needs the terminal of `wpl run`");
}

#[test]
fn show_copies_the_output_as_it_comes_with_secrets_masked() {
    let (folder, mut device) = (Folder::new(), Device::new());
    folder.write("key", "hunter2");
    folder.write("wpl.toml", "[secrets]\nkey = { file = 'key' }");
    let args = ["--port", &device.path, "--show", "--config", "wpl.toml"];
    let mut run = folder.spawn_script("Send go\nExpect 120 end\nPrint result", &args);
    device.expect("go");
    device.send("key hunter2 set\n");
    run.await_text("set");
    device.send("end");
    let finished = run.finish();
    assert_eq!((&*finished.stdout, &*finished.stderr), ("result", "key [secret] set\nend"));
}

#[test]
fn piped_input_that_is_not_delivered_is_a_failure() {
    let folder = Folder::new();
    let term = |input: &str, program: &str| {
        let mut command = folder.command(&["term", program]);
        command.stdin(std::fs::File::open(folder.path(input)).unwrap());
        Process::start(command).finish()
    };
    folder.write("one", "first\n");
    folder.write("two", "first\nsecond\n");
    folder.write("many", "line\n".repeat(100_000));
    term("one", "exec:sh -c 'read line'").ok();
    term("two", "exec:sh -c 'read line'").fails(5, "it left 7 bytes of input unread");
    term("many", "exec:sh -c 'read line'").fails(5, "not all of standard input was sent");
    term(".", "exec:cat").fails(1, "cannot read standard input");
}
