//! A reload changes what has changed, and nothing else.

use rustix::process::Signal;

use crate::support::{Daemon, Folder, until};

const TWO_SLAVES: &str = "[slaves.SAME]\nstart = 'same!'\n[slaves.JOB]\nstart = 'job!'\n";

fn two_slaves(job: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("same.wpl", "Sleep forever");
    folder.write("job.wpl", job);
    folder.write("lib.wpl", "Return old");
    let daemon = Daemon::start(&folder, TWO_SLAVES);
    daemon.await_state("SAME", "idle");
    daemon.tell("same", "Set mark kept");
    daemon
}

#[test]
fn a_changed_slave_finishes_on_the_old_scripts_and_restarts_when_idle() {
    let mut daemon =
        two_slaves("Try Sleep 1h\nSubJump lib!\nPrintLine \"ran $(RESULT)\"\nSleep forever");
    let first = daemon.await_command("JOB", "Sleep");
    daemon.write("lib.wpl", "Return new");
    assert_eq!(daemon.wpl(&["reload"]).ok(), "changed JOB\n");
    assert_eq!(
        (&daemon.slave("JOB")["outdated"], &daemon.slave("JOB")["started"]),
        (&true.into(), &first["started"])
    );
    daemon.wpl(&["abort", "job"]).ok();
    daemon.await_log("JOB: ran old");
    daemon.await_slave("JOB", "to start anew", |slave| {
        slave["started"] != first["started"] && slave["command"] == "Sleep"
    });
    daemon.wpl(&["abort", "job"]).ok();
    daemon.await_log("JOB: ran new");
    assert_eq!(daemon.wpl(&["vars", "same", "mark"]).ok(), "kept\n");
    let runs = |only: &[&str]| daemon.wpl(&[&["history", "--json"], only].concat()).json();
    until("the first run to be in the history", || !runs(&[])[0].is_null());
    assert!(runs(&["--failed"])[0].is_null());
}

#[test]
fn a_hang_up_signal_adds_and_removes_slaves() {
    let mut daemon = two_slaves("Defer PrintLine tidied\nSleep forever");
    daemon.await_state("JOB", "idle");
    daemon.write("wpl.toml", TWO_SLAVES.replace("JOB", "NEW"));
    daemon.process.signal(Signal::HUP);
    daemon.await_log("reloaded: added NEW; removed JOB");
    daemon.await_state("NEW", "idle");
    daemon.await_slave("JOB", "to go", serde_json::Value::is_null);
    daemon.await_log("JOB: tidied");
}

#[test]
fn files_that_do_not_load_change_nothing() {
    let daemon = two_slaves("Sleep forever");
    daemon.await_state("JOB", "idle");
    let before = daemon.status();
    daemon.write("job.wpl", "Nonsense");
    daemon.wpl(&["reload"]).fails(2, "job.wpl:1:1");
    daemon.write("wpl.toml", "[slave.X]");
    daemon.wpl(&["reload"]).fails(2, "did you mean `slaves`?");
    assert_eq!(daemon.status(), before);
}

#[test]
fn a_stopped_slave_stays_stopped_and_a_fixed_section_is_named() {
    let daemon = two_slaves("Sleep forever");
    daemon.wpl(&["stop", "job"]).ok();
    daemon.write("job.wpl", "Pull m");
    daemon.write("wpl.toml", format!("[daemon]\nhistory_days = 1\n{TWO_SLAVES}"));
    daemon.wpl(&["reload"]).fails(0, "the change to [daemon] takes effect at the next restart");
    daemon.wpl(&["launch", "job"]).ok();
    assert_eq!(daemon.await_command("JOB", "Pull")["restarts"], 0);
}

#[test]
fn a_slave_that_waits_for_a_wrong_device_takes_the_corrected_one() {
    let (folder, mut device) = (Folder::new(), crate::support::Device::new());
    folder.write("a.wpl", "Send hello");
    let config =
        |path: &str| format!("[ports.p]\ndevice = '{path}'\n[slaves.A]\nstart = 'a!'\nport = 'p'");
    let daemon = Daemon::start(&folder, &config("./absent"));
    daemon.await_state("A", "blocked");
    daemon.write("wpl.toml", config(&device.path));
    daemon.wpl(&["reload"]).ok();
    device.expect("hello");
}
