//! A daemon that runs the bundled mailer.

use std::ops::Deref;

use serde_json::Value as Json;

use crate::support::{Daemon, Finished, Folder, noise};

pub const ANY_SOCKET: &str = "listen://127.0.0.1:0";
pub const PASSWORD: &str = "swordfish";

/// Its slave `ANSWER` takes calls, and `POLL` makes them.
pub struct Node {
    pub daemon: Daemon,
}

/// The configuration of `2:999/{number}`. Its secret `link` is [`PASSWORD`], and `other` is not.
pub fn config(number: u16, device: &str, links: &str) -> String {
    format!(
        r#"
        secrets = {{ link = {{ file = "link.pass" }}, other = {{ file = "other.pass" }} }}
        ports.line = {{ device = "{device}" }}
        slaves.ANSWER = {{ start = "mailer!answer", port = "line" }}
        slaves.POLL = {{ start = "mailer!poll", port = "line", autostart = false, restart = "never" }}

        [vars]
        addresses = ["2:999/{number}"]
        ident = {{ system = "Node {number}" }}
        inbound = "in"
        human_wait = "2m"
        links = {{ {links} }}
        "#
    )
}

impl Node {
    /// Starts a node that answers on the network.
    pub fn listening(number: u16, links: &str) -> Self {
        Self::start(&Folder::new(), &config(number, ANY_SOCKET, links))
    }

    /// Starts a node that answers by binkp. `variables` are further lines of its `[vars]`.
    pub fn binkp(number: u16, links: &str, variables: &str) -> Self {
        let config = config(number, ANY_SOCKET, links).replace("mailer!answer", "mailer!binkp");
        Self::start(&Folder::new(), &(config + variables))
    }

    pub fn start(folder: &Folder, config: &str) -> Self {
        folder.write("link.pass", PASSWORD);
        folder.write("other.pass", "herring");
        let node = Self { daemon: Daemon::start(folder, config) };
        node.await_idle();
        node
    }

    /// Waits until any call is over, and the next can come.
    pub fn await_idle(&self) {
        self.await_command("ANSWER", "WaitRing");
    }

    /// Returns the address at which it answers, as `HOST:PORT`.
    pub fn socket(&self) -> String {
        self.daemon.process.listening_address()
    }

    /// Queues a new file of random bytes, and returns its contents.
    pub fn queue(&self, address: &str, name: &str, size: usize, options: &[&str]) -> Vec<u8> {
        let contents = noise(size as u64, size);
        self.write(name, &contents);
        self.wpl(&[&["queue", "add", address, name], options].concat()).ok();
        contents
    }

    pub fn poll(&self) -> Finished {
        self.wpl(&["launch", "POLL", "--wait"])
    }

    /// The names of the files in its queue.
    pub fn queued(&self) -> Vec<String> {
        column(&self.wpl(&["queue", "list", "--json"]).json(), "name")
    }
}

impl Deref for Node {
    type Target = Daemon;

    fn deref(&self) -> &Daemon {
        &self.daemon
    }
}

/// One key of each object in a listing, as text.
pub fn column(listing: &Json, key: &str) -> Vec<String> {
    let text = |value: &Json| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    listing.as_array().unwrap().iter().map(|row| text(&row[key])).collect()
}

/// Returns the sorted names in a folder. A missing folder counts as empty.
pub fn names_in(folder: &Folder, name: &str) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path(name)).into_iter().flatten();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}
