//! `wpl reserve`.

use rustix::process::Signal;

use crate::support::{Finished, Folder, Process, Rig};

fn rig(keys: &str) -> Rig {
    let folder = Folder::new();
    folder.write("a.wpl", "say:\nSend $(1)\nReturn\nhold:\nSend held\nPull done");
    let power = "power = { on = ['true'], off = ['true'] }";
    Rig::in_folder(&folder, &format!("{keys}\n{power}\n[scripts]\na = 'a.wpl'"))
}

impl Rig {
    fn reserve(&self, time: &str) -> String {
        let export = self.daemon.wpl(&["reserve", "board", "--for", time, "--holder", "ann"]).ok();
        export.strip_prefix("export WPL_RESERVATION=").unwrap().trim_end().to_owned()
    }

    fn as_owner(&self, id: &str, args: &[&str]) -> Finished {
        let mut command = self.daemon.command(args);
        command.env("WPL_RESERVATION", id);
        Process::start(command).finish()
    }

    /// Launches a job that sends its name, and checks that it has to wait.
    fn launch_blocked(&self, name: &str, port: &str) -> String {
        self.daemon.wpl(&["launch", name, "say", name, "--port", port]).ok();
        self.daemon.await_state(name, "blocked")["problem"].as_str().unwrap().to_owned()
    }
}

#[test]
fn others_wait_in_order_and_are_told_who_has_it_while_the_owner_goes_ahead() {
    for keep_open in [true, false] {
        let mut rig = rig(&format!("keep_open = {keep_open}"));
        let (id, device) = (rig.reserve("1h"), rig.device.path.clone());
        assert!(rig.launch_blocked("FIRST", "board").contains("reserved by ann until 2"));
        assert!(rig.launch_blocked("SECOND", &device).contains("reserved by ann"));
        assert!(rig.daemon.wpl(&["status"]).ok().contains(&format!("(id {id})")));
        for refused in [
            &["reserve", "board", "--for", "1h"][..],
            &["power", "board", "off"],
            &["lend", "board", "--port-wait", "0", "--", "true"],
        ] {
            rig.daemon.wpl(refused).fails(4, "reserved by ann");
            rig.as_owner(&id, refused).ok();
            rig.as_owner(&id, &["reserve", "board", "--for", "2h", "--holder", "ann"]).ok();
        }
        rig.as_owner(&id, &["launch", "OWN", "say", "own", "--port", "board", "--wait"]).ok();
        assert_eq!(rig.device.expect("own"), b"own");
        rig.daemon.wpl(&["reserve", "board", "--release"]).fails(0, "no longer reserved by ann");
        assert_eq!(rig.device.expect("SECOND"), b"FIRSTSECOND");
    }
}

#[test]
fn a_reservation_ends_by_itself_unless_it_has_been_extended() {
    let mut rig = rig("");
    let id = rig.reserve("1h");
    rig.launch_blocked("JOB", "board");
    rig.as_owner(&id, &["reserve", "board", "--for", "100ms"]).ok();
    rig.device.expect("JOB");
    assert!(rig.port()["reservation"].is_null());
}

#[test]
fn a_reservation_for_a_program_ends_with_its_client() {
    let mut rig = rig("");
    let inner = "wpl launch OWN say own --port board --wait; exit 3";
    rig.daemon.wpl(&["reserve", "board", "--", "sh", "-c", inner]).fails(3, "");
    rig.device.expect("own");
    let client = rig.daemon.spawn(&["reserve", "board", "--", "sleep", "1000"]);
    rig.await_port("to be reserved", |port| !port["reservation"].is_null());
    rig.launch_blocked("JOB", "board");
    client.signal(Signal::KILL);
    rig.device.expect("JOB");
}

#[test]
fn reserving_waits_for_the_job_that_has_the_port_and_goes_before_later_ones() {
    let mut rig = rig("");
    rig.daemon.wpl(&["launch", "HOLDER", "hold", "--port", "board"]).ok();
    rig.device.expect("held");
    rig.daemon.wpl(&["reserve", "board", "--for", "1h"]).fails(4, "slave HOLDER has it");
    assert!(rig.port()["reservation"].is_null());
    let mut reserving = rig.daemon.spawn(&["reserve", "board", "--for=1h", "--port-wait=forever"]);
    rig.await_port("to be reserved", |port| !port["reservation"].is_null());
    rig.launch_blocked("LATER", "board");
    rig.daemon.wpl(&["post", "HOLDER", "done"]).ok();
    reserving.finish().ok();
    assert_eq!(rig.daemon.slave("LATER")["state"], "blocked");
}

#[test]
fn a_reservation_needs_an_end_and_a_configured_port() {
    let rig = rig("");
    let reserve = |args: &[&str]| rig.daemon.wpl(&[&["reserve"], args].concat());
    reserve(&["board"]).fails(2, "--for");
    reserve(&["board", "--for", "forever"]).fails(2, "up to 30d");
    reserve(&["sim:9", "--for", "1h"]).fails(4, "is not a configured port");
    reserve(&["board", "--for", "1h", "--holder", "\x1b[2J"]).fails(0, "reserved by \\e[2J");
}
