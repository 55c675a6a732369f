//! Standard input and output as the port, and the subcommands that stand in for lrzsz.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use rustix::fs::{OFlags, fcntl_getfl};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{InputModes, LocalModes, OptionalActions, OutputModes, tcgetattr, tcsetattr};

use super::{names_in, start};
use crate::support::{Device, Folder, Process, binary, noise, until_some};

/// A program whose standard input and output are a line. Its standard error goes to `NAME.err`.
struct OnLine(Child);

impl OnLine {
    fn start(
        mut command: Command,
        folder: &Folder,
        name: &str,
        [input, output]: [OwnedFd; 2],
    ) -> Self {
        let errors = File::create(folder.path(format!("{name}.err"))).unwrap();
        Self(command.stdin(input).stdout(output).stderr(errors).spawn().unwrap())
    }

    fn status(&mut self) -> Option<i32> {
        until_some("a program to end", || self.0.try_wait().unwrap()).code()
    }
}

impl Drop for OnLine {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

fn both_ways(line: &OwnedFd) -> [OwnedFd; 2] {
    [line.try_clone().unwrap(), line.try_clone().unwrap()]
}

fn socket() -> [[OwnedFd; 2]; 2] {
    let (near, far) = UnixStream::pair().unwrap();
    [both_ways(&near.into()), both_ways(&far.into())]
}

fn pipes() -> [[OwnedFd; 2]; 2] {
    let [(near_in, far_out), (far_in, near_out)] =
        [std::io::pipe().unwrap(), std::io::pipe().unwrap()];
    [[near_in.into(), near_out.into()], [far_in.into(), far_out.into()]]
}

/// Runs a sender in `out` and a receiver in `in`, and returns their exit statuses. The names of
/// lrzsz's programs in `links` run `wpl`.
fn exchange(folder: &Folder, lines: [&str; 2], ends: [[OwnedFd; 2]; 2]) -> [Option<i32>; 2] {
    let mut ends = ends.into_iter();
    let programs = [("out", lines[0]), ("in", lines[1])].map(|(name, line)| {
        std::fs::create_dir_all(folder.path(name)).unwrap();
        let mut command = folder.program("sh");
        command.args(["-c", &format!("cd {name} && exec {line}")]);
        OnLine::start(command, folder, name, ends.next().unwrap())
    });
    programs.map(|mut program| program.status())
}

fn folder_with_a() -> Folder {
    let folder = Folder::new();
    folder.write("out/a", noise(1, 300 * 1024));
    folder
}

/// A terminal in the mode that a login session has.
fn cooked_terminal() -> Device {
    let terminal = Device::new();
    let mut mode = tcgetattr(&terminal.slave).unwrap();
    mode.local_modes |= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
    mode.input_modes |= InputModes::ICRNL | InputModes::IXON;
    mode.output_modes |= OutputModes::OPOST | OutputModes::ONLCR;
    mode.set_speed(9600).unwrap();
    tcsetattr(&terminal.slave, OptionalActions::Now, &mode).unwrap();
    terminal
}

#[test]
fn every_protocol_works_on_a_socket_and_on_pipes_and_reports_to_standard_error() {
    for (protocol, port) in [("zmodem", "-"), ("ymodem", "/dev/stdin"), ("kermit", "-")] {
        for line in [socket, pipes] {
            let folder = folder_with_a();
            let options = format!("--port {port} -P {protocol}");
            let lines = [format!("wpl send {options} a"), format!("wpl receive {options} --json")];
            assert_eq!(
                exchange(&folder, [&lines[0], &lines[1]], line()),
                [Some(0); 2],
                "{protocol}"
            );
            assert!(folder.read("in/a") == folder.read("out/a"));
            assert_eq!(folder.text("out.err"), "sent a (307200 bytes)\n");
            assert!(folder.text("in.err").contains(r#""status": "ok""#));
        }
    }
}

#[test]
fn a_terminal_is_not_locked_and_is_left_as_it_was_however_the_script_ends() {
    for (port, signal) in [("-", None), ("/dev/stdin", Some(Signal::TERM))] {
        let (folder, mut terminal) = (Folder::new(), cooked_terminal());
        let state = |line: &OwnedFd| format!("{:?} {:?}", tcgetattr(line), fcntl_getfl(line));
        let before = state(&terminal.slave);
        folder.write("a.wpl", "Send \"one\\n\"\nPrintLine $(BAUD)\nExpect 100 \"\\r\"\nSend two");
        let command = folder.command(&["run", "a.wpl", "--port", port]);
        let mut wpl = OnLine::start(command, &folder, "run", both_ways(&terminal.slave));
        assert_eq!(terminal.expect("\n"), b"one\n");
        assert_eq!(names_in(&folder, "."), ["a.wpl", "run.err"]);
        rustix::fs::flock(
            File::open(&terminal.path).unwrap(),
            rustix::fs::FlockOperation::NonBlockingLockExclusive,
        )
        .unwrap();
        match signal {
            Some(signal) => kill_process(Pid::from_child(&wpl.0), signal).unwrap(),
            None => {
                terminal.send("\r");
                assert_eq!(terminal.expect("two"), b"two");
            }
        }
        assert_eq!(wpl.status() == Some(0), signal.is_none());
        assert_eq!(state(&terminal.slave), before);
        assert!(!fcntl_getfl(&terminal.slave).unwrap().contains(OFlags::NONBLOCK));
        assert!(signal.is_some() || folder.text("run.err") == "9600\n");
    }
}

#[test]
fn a_script_can_still_write_after_its_input_has_ended() {
    let folder = Folder::new();
    folder.write("a.wpl", "Expect 100 ping\nTry Expect 100 more\nSend \"pong $(FAULT)\"");
    let mut command = folder.command(&["run", "a.wpl", "--port", "-"]);
    command.stdin(Stdio::from(File::open(folder.write("input", "ping")).unwrap()));
    assert_eq!(Process::start(command).finish().ok(), "pong NOCARRIER");
}

#[test]
fn in_a_login_session_only_the_result_follows_the_transfer() {
    let (folder, terminal, far) = (folder_with_a(), cooked_terminal(), Device::new());
    crate::support::relay(&terminal.master, &far.master, |_, byte| Some(byte));
    crate::support::relay(&far.master, &terminal.master, |_, byte| Some(byte));
    let script = "XprSetup zmodem auto=TRUE dir=in\nExpect 100 \"bytes)\\r\\n\"\nPrint $(BEFORE)";
    let mut receiver = folder.spawn_script(script, &["--port", &far.path]);
    let mut command = folder.command(&["sz", "-vv", "out/a"]);
    let [input, output] = both_ways(&terminal.slave);
    let mut sz = OnLine(
        command
            .stdin(input)
            .stdout(output)
            .stderr(terminal.slave.try_clone().unwrap())
            .spawn()
            .unwrap(),
    );
    assert_eq!(sz.status(), Some(0));
    assert_eq!(receiver.finish().ok().trim_start_matches("rz\r"), "sent a (307200 ");
    assert!(folder.read("in/a") == folder.read("out/a"));
}

#[test]
fn links_with_the_names_of_lrzsz_take_the_flags_of_terminal_programs_and_boards() {
    let cases = [
        ["sz -vv -b a", "rz -vv -b -E"],
        [
            "sz --zmodem --try-8k --binary --restricted a",
            "rz --zmodem --binary --restricted --keep-uppercase",
        ],
        ["sz -eqo -w 4096 -L 512 -t 100 a", "rz --escape --bufsize 4096 -y"],
        ["sb -vv -k a", "rb -vv"],
        ["sx -vv -k a", "rx -vv -c a"],
        ["sz -X -k a", "rz a"],
        ["sz -vv a", "rb"],
    ];
    for lines in cases {
        let folder = folder_with_a();
        for name in ["sz", "sb", "sx", "rz", "rb", "rx"] {
            std::os::unix::fs::symlink(binary(), folder.path(name)).unwrap();
        }
        let [sender, receiver] = lines.map(|line| format!("../{line}"));
        let statuses = exchange(&folder, [&sender, &receiver], socket());
        assert_eq!(
            statuses,
            [Some(0); 2],
            "{lines:?}: {}{}",
            folder.text("out.err"),
            folder.text("in.err")
        );
        assert!(folder.read("in/a") == folder.read("out/a"), "{lines:?}");
        assert_eq!(folder.text("out.err").is_empty(), lines[0].contains('q'));
    }
}

#[test]
fn rz_treats_a_file_that_exists_as_its_flags_say_and_reports_a_skip_even_when_quiet() {
    for (flag, names, is_new) in
        [("-q", &["a"][..], false), ("-y", &["a"], true), ("-E", &["a", "a.1"], false)]
    {
        let folder = folder_with_a();
        folder.write("in/a", "old");
        assert_eq!(
            exchange(&folder, ["wpl sz -y a", &format!("wpl rz {flag}")], pipes()),
            [Some(0); 2]
        );
        assert_eq!(names_in(&folder, "in"), names);
        assert_eq!(folder.read("in/a") != b"old", is_new);
        assert_eq!(folder.text("in.err").contains("skipped a"), flag == "-q");
    }
}

#[test]
fn the_other_flags_of_lrzsz_are_refused_by_name_before_anything_is_sent() {
    let folder = folder_with_a();
    let cases = [
        ("sz -c ls", "'-c'"),
        ("sz --tcp-server out/a", "'--tcp-server'"),
        ("rz -C", "'-C'"),
        ("rz --append", "'--append'"),
        ("sx -a out/a", "--ascii"),
        ("sz -R out/../out/a", "--restricted"),
        ("rx", "give the file one"),
    ];
    for (line, named) in cases {
        let finished = folder.wpl(&line.split(' ').collect::<Vec<_>>()).fails(2, named);
        assert_eq!(finished.stdout, "");
    }
    start(&folder, "send out/a", "-").finish().fails(9, "hung up");
}

#[test]
#[ignore = "needs lrzsz"]
fn lrzsz_is_a_peer_of_each_stand_in_and_follows_the_senders_requests() {
    let cases = [
        ["wpl sz -y a", "rz"],
        ["wpl sz -8 -e -o -l 20000 a", "rz -y"],
        ["wpl sb -k a", "rb -y"],
        ["wpl sx a", "rx a"],
        ["wpl sz a", "rb -y"],
        ["sz a", "wpl rz -y"],
        ["sb -k a", "wpl rb -y"],
        ["sx -k a", "wpl rx a"],
    ];
    for lines in cases {
        let folder = folder_with_a();
        folder.write("in/a", "old");
        assert_eq!(exchange(&folder, lines, socket()), [Some(0); 2], "{lines:?}");
        assert!(folder.read("in/a") == folder.read("out/a"), "{lines:?}");
    }
    let folder = folder_with_a();
    folder.write("in/a", &folder.read("out/a")[..1000]);
    assert_eq!(exchange(&folder, ["wpl sz -r a", "rz"], socket()), [Some(0); 2]);
    assert!(folder.read("in/a") == folder.read("out/a"));
}
