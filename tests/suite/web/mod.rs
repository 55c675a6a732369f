//! The console in the browser.

mod access;
mod browser;
pub mod client;
mod load;
mod page;
mod ports;
mod roles;
mod setup;
mod tls;

use std::sync::LazyLock;

use crate::support::{Daemon, Folder, Process};

const PASSWORD: &str = "correct hörse";

fn hash_of(password: &str) -> String {
    let folder = Folder::new();
    let mut command = folder.command(&["web", "--hash-password"]);
    command.stdin(std::fs::File::open(folder.write("typed", password)).unwrap());
    Process::start(command).finish().ok().trim().to_owned()
}

/// Returns a `[web]` section with these settings, and one user for each role, who has its name.
pub fn web_section(settings: &str) -> String {
    static HASH: LazyLock<String> = LazyLock::new(|| hash_of(&format!("{PASSWORD}\r\n")));
    let users = ["watch", "type", "admin"]
        .map(|role| format!("[web.users.{role}]\nrole = '{role}'\npassword_hash = '{}'\n", *HASH));
    format!("[web]\nlisten = '127.0.0.1:0'\n{settings}\n{}", users.concat())
}

fn start(folder: &Folder, config: &str) -> Daemon {
    Daemon::start(folder, &format!("{config}\n{}", web_section("")))
}

/// Returns the configuration of a port `board` that stays open.
fn board(device: &str) -> String {
    format!("[ports.board]\ndevice = '{device}'\nkeep_open = true\n")
}

/// Returns a new login link for an admin.
fn link(daemon: &Daemon) -> String {
    daemon.wpl(&["web"]).ok().trim().to_owned()
}

/// Returns the URL of the page, without its last slash.
fn site(daemon: &Daemon) -> String {
    link(daemon).split_once("/#").unwrap().0.to_owned()
}

/// Returns the address that a proxy would connect to.
fn listening_address(daemon: &Daemon) -> String {
    let log = daemon.log();
    log.split_once("listens on ").unwrap().1.split_whitespace().next().unwrap().to_owned()
}

#[track_caller]
fn await_open(daemon: &Daemon) {
    crate::support::until("the port to open", || daemon.status()["ports"][0]["state"] == "open");
}
