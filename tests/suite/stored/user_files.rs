//! Users' copies of the released scripts and configurations, and the files that the release saved.

use std::net::TcpStream;

use super::{copy_of, released_text};
use crate::support::{Daemon, Device, Folder, until};
use crate::transfer::{NullModem, exchange_on};

/// Runs a released sample configuration from its own folder, on any free TCP port.
fn start_sample(folder: &Folder, name: &str, tcp_port: &str) -> Daemon {
    folder.write(name, released_text(name).replace(tcp_port, ":0\""));
    Daemon::adopt(folder, folder.spawn(&["daemon", "--config", name]))
}

#[test]
fn the_released_scripts_and_configurations_load_without_warnings() {
    let folder = copy_of(".");
    for name in ["bbs", "mailer", "poll", "scpi", "shell", "sms", "uboot", "xmodem", "demo/demo"] {
        folder.wpl(&["check", "--strict", &format!("scripts/{name}.wpl")]).ok();
    }
    for name in ["config/wpl", "config/mailer", "config/starter/wpl", "scripts/demo/wpl"] {
        folder.wpl(&["check", "--config", &format!("{name}.toml")]).ok();
    }
}

#[test]
fn the_released_board_serves_a_file_to_the_released_poll_script() {
    let folder = copy_of(".");
    folder.write("config/state/bbs/files/news.txt", "news\n");
    let daemon = start_sample(&folder, "config/wpl.toml", ":2323\"");
    daemon.await_command("LINE1", "WaitRing");
    daemon.wpl(&["launch", "NIGHTLY", "--wait"]).ok();
    assert_eq!(folder.text("config/state/mirror/news.txt"), "news\n");
}

#[test]
fn the_released_mailer_delivers_a_file_to_its_hub() {
    let folder = copy_of(".");
    folder.write("letter.txt", "hello\n");
    let daemon = start_sample(&folder, "config/mailer.toml", ":2324\"");
    daemon.await_command("HUB", "WaitRing");
    daemon.wpl(&["queue", "add", "2:999/2", "letter.txt"]).ok();
    // The schedule may start the same poll at this moment, so either run may deliver the file.
    daemon.wpl(&["launch", "POLL"]);
    until("the file to arrive", || {
        folder.text("config/state/hub/protected/letter.txt") == "hello\n"
    });
}

#[test]
fn a_saved_partial_file_is_resumed() {
    let (folder, cable) = (copy_of("saved"), NullModem::new());
    let report: String = (0..2000).map(|line| format!("line {line}\n")).collect();
    folder.write("report.txt", &report);
    let receive = "receive --dir inbound -o exists=resume";
    for end in exchange_on(&cable, &folder, "send report.txt", receive) {
        end.ok();
    }
    assert_eq!(folder.text("inbound/report.txt"), report);
    assert!(cable.passed() < report.len(), "{} bytes were sent", cable.passed());
    assert!(!folder.path("inbound/.report.txt.wpl-part").exists());
}

#[test]
fn a_saved_schedule_makes_up_its_missed_run() {
    let daemon = Daemon::start(&copy_of("saved"), &released_text("saved/wpl.toml"));
    let slave = daemon.await_slave("YEARLY", "to run", |slave| !slave["last_run"].is_null());
    assert_eq!(slave["last_run"]["result"], "ran");
}

#[test]
fn a_saved_account_logs_in_and_reads_the_saved_wall() {
    let daemon = Daemon::start(&copy_of("saved"), &released_text("saved/wpl.toml"));
    let mut caller = Device::on(TcpStream::connect(daemon.process.listening_address()).unwrap());
    for (prompt, reply) in [("Name: ", "ann"), ("Password: ", "correct horse"), ("> ", "r")] {
        caller.expect(prompt);
        caller.send(format!("{reply}\r"));
    }
    let wall = String::from_utf8(caller.expect("first release")).unwrap();
    assert!(wall.ends_with(released_text("saved/state/bbs/wall").trim_end()), "{wall}");
}
