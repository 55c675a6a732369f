//! The other users of a daemon whose lines are busy: a served client, a borrower, a mailer and a
//! browser. Each checks what it gets, and then often leaves without a word.

use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::json;

use crate::mail::node::{Node, PASSWORD};
use crate::support::{Daemon, Device, Folder, noise, until};
use crate::web::client::Client;
use crate::web::web_section;

const HUB: &str = "2:999/2";
/// Says on the line that it has the device, and waits for a line in reply.
const BORROWER: &str = r#"exec 3<>"$1"; echo borrowed >&3 && read reply <&3"#;

pub struct Visitors {
    /// The device of the port `bench`.
    device: Device,
    browser: Client,
    leaf: Node,
    random: fastrand::Rng,
}

impl Visitors {
    /// Prepares the daemon's folder, and returns the part of its configuration that visitors use.
    pub fn config(folder: &Folder, device: &Device) -> String {
        folder.write("link.pass", PASSWORD);
        format!(
            "{web}
            [secrets]
            link = {{ file = 'link.pass' }}
            [ports.bench]
            device = '{path}'
            keep_open = true
            serve = 'tcp://127.0.0.1:0'
            [ports.mail]
            device = 'listen://127.0.0.1:0'
            [slaves.MAIL]
            start = 'mailer!binkp'
            port = 'mail'
            [slaves.MAIL.vars]
            addresses = ['{HUB}']
            ident = {{ system = 'Hub' }}
            inbound = 'in'
            links = {{ '2:999/1' = {{ secret = 'link' }} }}
            ",
            web = web_section(""),
            path = device.path
        )
    }

    pub fn new(daemon: &Daemon, device: Device) -> Self {
        let address = daemon.process.listening_address();
        let link = format!("'{HUB}' = {{ port = 'binkp://{address}', secret = 'link' }}");
        let (browser, leaf) = (Client::logged_in(daemon, "type"), Node::binkp(1, &link, ""));
        Self { device, browser, leaf, random: fastrand::Rng::with_seed(2) }
    }

    /// Trades random bytes with the device, and leaves with more of them unread.
    pub fn use_served_port(&mut self, daemon: &Daemon) {
        let status = daemon.status();
        let mut ports = status["ports"].as_array().unwrap().iter();
        let url = ports.find_map(|port| port["serving"][0].as_str()).unwrap();
        let mut client = Device::on(TcpStream::connect(url.split_once("://").unwrap().1).unwrap());
        let bytes = noise(self.random.u64(..), 2000);
        client.send(&bytes);
        assert!(self.device.expect(&bytes) == bytes);
        self.device.send(&bytes);
        assert!(client.expect(&bytes).ends_with(&bytes));
        self.device.send("unread");
    }

    /// Borrows the port, and then either finishes or is killed.
    pub fn borrow_port(&mut self, daemon: &Daemon) {
        let returns = || daemon.text("state/transcripts/bench.log").matches("taken back").count();
        let before = returns();
        let mut loan = daemon.spawn(&["lend", "bench", "--", "sh", "-c", BORROWER, "sh", "{}"]);
        self.device.expect("borrowed\n");
        if self.random.bool() {
            loan.signal(Signal::KILL);
        } else {
            self.device.send("done\n");
            loan.finish().ok();
        }
        until("the port to come back", || returns() > before);
    }

    pub fn deliver_mail(&mut self, daemon: &Daemon) {
        let size = self.random.usize(1..300_000);
        let sent = self.leaf.queue(HUB, "mail.zip", size, &["--after", "delete"]);
        daemon.await_command("MAIL", "WaitRing");
        self.leaf.poll().ok();
        assert!(daemon.read("in/protected/mail.zip") == sent);
        std::fs::remove_file(daemon.path("in/protected/mail.zip")).unwrap();
    }

    /// Watches a busy port and the history, and then reads a reply on the idle port.
    pub fn browse(&mut self, busy_port: &str) {
        let mut socket = self.browser.socket().unwrap();
        socket.call("screen", json!({ "port": busy_port })).unwrap();
        socket.call("history", json!({})).unwrap();
        socket.call("screen", json!({ "port": "bench" })).unwrap();
        let word = format!("visit {}", self.random.u64(..));
        self.device.send(format!("\x18\x1bc{word}\r\n"));
        socket.await_row(&word);
    }
}
