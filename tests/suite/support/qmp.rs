//! QEMU's control connection.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value as Json, json};

use super::{TIMEOUT, until_some};

pub struct Qmp(BufReader<UnixStream>);

impl Qmp {
    #[track_caller]
    pub fn connect(socket: &Path) -> Self {
        let stream = until_some("QEMU to start", || UnixStream::connect(socket).ok());
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut qmp = Self(BufReader::new(stream));
        qmp.execute("qmp_capabilities", json!({}));
        qmp
    }

    /// Runs a command, checks that it succeeds, and returns its result.
    #[track_caller]
    pub fn execute(&mut self, command: &str, arguments: Json) -> Json {
        let request = json!({ "execute": command, "arguments": arguments });
        self.0.get_mut().write_all(format!("{request}\n").as_bytes()).unwrap();
        for line in (&mut self.0).lines() {
            let message: Json = serde_json::from_str(&line.unwrap()).unwrap();
            assert!(message.get("error").is_none(), "{request}: {message}");
            if let Some(returned) = message.get("return") {
                return returned.clone();
            }
        }
        panic!("QEMU ended during {request}");
    }
}
