//! The examples of docs/reference/control.md, against the daemon that the page itself sets up.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde_json::Value as Json;

use crate::docs::blocks;
use crate::support::{Daemon, Folder, Process, ROOT, TIMEOUT};

fn page() -> String {
    std::fs::read_to_string(format!("{ROOT}/docs/reference/control.md")).unwrap()
}

fn daemon_of(page: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("desk.wpl", blocks(page, "wpl")[0]);
    folder.write("outbound/empty", "");
    let daemon = Daemon::start(&folder, blocks(page, "toml")[0]);
    daemon.await_command("DESK", "Sleep");
    daemon
}

/// Returns whether `seen` matches `shown`, in which `"..."` stands for any value. No member may be
/// missing.
fn is_as_shown(seen: &Json, shown: &Json) -> bool {
    match (seen, shown) {
        (_, Json::String(any)) if any == "..." => true,
        (Json::Array(seen), Json::Array(shown)) => {
            seen.len() == shown.len() && seen.iter().zip(shown).all(|(a, b)| is_as_shown(a, b))
        }
        (Json::Object(seen), Json::Object(shown)) => {
            let is_there = |(key, shown)| seen.get(key).is_some_and(|it| is_as_shown(it, shown));
            seen.len() == shown.len() && shown.iter().all(is_there)
        }
        _ => seen == shown,
    }
}

/// Sends each `-->` line of `exchange` on a new connection, and compares each `<--` line with the
/// next message from the daemon.
#[track_caller]
pub fn assert_exchange(daemon: &Daemon, exchange: &str, agrees: fn(&Json, &Json) -> bool) {
    let mut stream = UnixStream::connect(daemon.path("wpl.sock")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    let mut lines = BufReader::new(stream.try_clone().unwrap()).lines();
    for step in exchange.replace("\n    ", " ").lines() {
        if let Some(request) = step.strip_prefix("--> ") {
            writeln!(stream, "{request}").unwrap();
            continue;
        }
        let expected = serde_json::from_str(step.strip_prefix("<-- ").unwrap()).unwrap();
        let seen = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        assert!(agrees(&seen, &expected), "expected\n{expected}\nbut the daemon sent\n{seen}");
    }
}

#[test]
fn every_exchange_goes_as_shown() {
    let page = page();
    let mut daemon = daemon_of(&page);
    for exchange in blocks(&page, "jsonrpc") {
        assert_exchange(&daemon, exchange, is_as_shown);
    }
    daemon.process.finish().ok();
}

/// Returns the name of each control request, from the source.
pub fn control_methods() -> BTreeSet<String> {
    let files = std::fs::read_dir(format!("{ROOT}/src/control")).unwrap();
    let paths = files.map(|file| file.unwrap().path()).filter(|it| !it.ends_with("programs.rs"));
    let source: String = paths.map(|path| std::fs::read_to_string(path).unwrap()).collect();
    let declarations = source.split("method!(\"").skip(1);
    declarations.map(|it| it.split('"').next().unwrap().to_owned()).collect()
}

#[test]
fn every_method_has_an_example() {
    let (examples, methods) = (blocks(&page(), "jsonrpc").concat(), control_methods());
    assert!(methods.len() >= 20);
    for method in methods {
        let has_example = examples.contains(&format!("\"method\":\"{method}\""));
        assert!(has_example, "add {method} to docs/reference/control.md");
    }
}

#[test]
#[ignore = "needs socat and python3"]
fn the_clients_print_what_is_shown() {
    let page = page();
    let daemon = daemon_of(&page);
    let clients = [("sh", blocks(&page, "sh")[0]), ("python3", blocks(&page, "python")[0])];
    let outputs = blocks(&page, "output");
    assert_eq!(outputs.len(), clients.len());
    for ((interpreter, client), output) in clients.into_iter().zip(outputs) {
        let mut command = daemon.program(interpreter);
        command.args(["-c", client]);
        assert_eq!(Process::start(command).finish().ok(), output);
    }
}
