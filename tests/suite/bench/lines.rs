//! Several lines in one script.

use crate::support::{Daemon, Device, Folder, Process, until};

#[test]
fn each_line_has_its_own_input_and_abort_patterns_until_the_scope_of_use_ends() {
    let (folder, mut board, mut meter) = (Folder::new(), Device::new(), Device::new());
    let script = format!(
        "Open {} as=meter\nAbortOn overload\nSetSerial baud=9600\nSend go\nSubJump measure\n\
         Expect 100 re'\\w+!'\nPrintLine \"$(MATCH) $(BAUD) $(PORT)\"\n\
         Block\nUse METER\nAbortOn fuse\nUse main\nExpect 100 'fuse.'\nUse meter\nTry Expect 100 x\n\
         PrintLine $(ERROR)\nEnd\nSend end\nReturn\n\
         measure:\nUse meter\nDefer Send off\nExpect 100 'overload '\nPrintLine \"$(BAUD) $(PORT)\"",
        meter.path
    );
    let mut run = folder.spawn_script(script, &["--port", &board.path]);
    board.expect("go");
    board.send("board!fuse.");
    meter.send("overload fuse\n");
    assert_eq!((meter.expect("off"), board.expect("end")), (b"off".into(), b"end".into()));
    let aborted = "saw \"fuse\", which matches an AbortOn pattern";
    let expected = format!("115200 {}\nboard! 9600 {}\n{aborted}\n", meter.path, board.path);
    assert_eq!(run.finish().ok(), expected);
}

#[test]
fn mistakes_in_naming_lines_are_explained() {
    let folder = Folder::new();
    let on_sim = |script| folder.run_script(script, &["--port", "sim:1"]);
    on_sim("Open sim:2 as=meter\nUse metre").fails(2, "no line is called \"metre\"");
    on_sim("Open sim:2 as='a b'").fails(2, "is not a name");
    on_sim("Send AT\nOpen sim:1 as=again").fails(2, "already open, as the line main");
    on_sim("Open sim:1 as=again").fails(2, "already open, as another line");
    on_sim("ForEach n 2..99\nOpen sim:$(n) as=l$(n)\nEnd").fails(2, "at most 64 lines");
}

#[test]
fn a_slave_does_not_wait_for_its_own_device_under_another_name() {
    let (folder, device) = (Folder::new(), Device::new());
    std::os::unix::fs::symlink(&device.path, folder.path("alias")).unwrap();
    for script in ["Open ./alias as=b", "Send x\nOpen ./alias as=b"] {
        let run = folder.run_script(script, &["--port", &device.path, "--port-wait", "forever"]);
        run.fails(2, "already open, as another line");
    }
}

/// Starts two slaves that each take one port, run `first`, and then want the other's port.
fn crossed(first: [&str; 2]) -> (Daemon, [Process; 2]) {
    let folder = Folder::new();
    for (name, first) in ["a", "b"].into_iter().zip(first) {
        let script = format!("Open $(1)\n{first}\nPull go\nOpen $(2) as=other\nUse other\nSend AT");
        folder.write(format!("{name}.wpl"), script);
    }
    let config = "[scripts]\na = 'a.wpl'\nb = 'b.wpl'\n\
                  [ports.one]\ndevice = 'sim:1'\n[ports.two]\ndevice = 'sim:2'";
    let daemon = Daemon::start(&folder, config);
    let launched = [["A", "a!", "one", "two"], ["B", "b!", "two", "one"]].map(|args| {
        let launch = daemon.spawn(&[&["launch", "--wait"], &args[..]].concat());
        daemon.await_command(args[0], "Pull");
        launch
    });
    daemon.wpl(&["post", "A", "go"]).ok();
    daemon.await_state("A", "blocked");
    daemon.wpl(&["post", "B", "go"]).ok();
    (daemon, launched)
}

#[test]
fn slaves_that_want_the_same_ports_both_finish_if_either_has_only_opened_its_own() {
    for first in [["", ""], ["Send AT", ""], ["", "Send AT"]] {
        let (_daemon, launched) = crossed(first);
        launched.into_iter().for_each(|mut launch| drop(launch.finish().ok()));
    }
}

#[test]
fn a_deadlock_between_lines_in_use_fails_the_slave_that_would_close_it() {
    let (_daemon, [mut first, mut second]) = crossed(["Send AT"; 2]);
    second.finish().fails(4, "slave A has it; waiting would deadlock");
    first.finish().ok();
}

#[test]
fn a_run_that_had_to_give_way_can_still_be_replayed() {
    let (folder, board, mut meter) = (Folder::new(), Device::new(), Device::new());
    let holder = folder.spawn_script("Send held\nSleep 1h", &["--port", &meter.path]);
    meter.expect("held");
    let script = format!("Open $(PORT)\nOpen {} as=meter\nSend a", meter.path);
    let args = ["--port", &board.path, "--port-wait=forever", "--transcript=run.log"];
    let mut run = folder.spawn_script(&script, &args);
    run.await_text("releasing the other lines");
    drop(holder);
    run.finish().ok();
    folder.run_script(script, &["--port=replay:run.log"]).ok();
}

#[test]
fn processes_that_want_the_same_ports_both_finish() {
    let (folder, one, two) = (Folder::new(), Device::new(), Device::new());
    let script =
        "Open $(1)\nFOpen f $(3) w\nWhile not exists($(4))\nSleep 20ms\nEnd\nOpen $(2) as=b";
    folder.write("a.wpl", script);
    let runs = [[&*one.path, &two.path, "a", "b"], [&two.path, &one.path, "b", "a"]];
    let mut runs = runs
        .map(|args| folder.spawn(&[&["run", "--port-wait=forever", "a.wpl"], &args[..]].concat()));
    until("both to end", || runs.iter_mut().all(Process::has_ended));
    runs.iter_mut().for_each(|run| drop(run.finish().ok()));
}
