//! The released command line, command table, JSON output and control protocol.

use std::mem::discriminant;

use serde::Deserialize;
use serde_json::Value as Json;

use super::{copy_of, released_text};
use crate::programs::control_page::assert_exchange;
use crate::support::{Daemon, Folder};

/// Members whose values differ from run to run, or are prose. Only their type is compared.
const VARYING: [&str; 12] = [
    "added", "error", "file", "help", "message", "path", "pid", "seconds", "started", "time",
    "topic", "version",
];

/// Whether `seen` has everything that `released` had. Objects may have gained members, and `"..."`
/// stands for any value.
fn includes(seen: &Json, released: &Json) -> bool {
    match (seen, released) {
        (_, Json::String(any)) if any == "..." => true,
        (Json::Array(seen), Json::Array(released)) => {
            seen.len() == released.len() && seen.iter().zip(released).all(|(a, b)| includes(a, b))
        }
        (Json::Object(seen), Json::Object(released)) => released.iter().all(|(key, released)| {
            let varies = VARYING.contains(&key.as_str()) && !released.is_object();
            seen.get(key).is_some_and(|seen| {
                includes(seen, released) || varies && discriminant(seen) == discriminant(released)
            })
        }),
        _ => seen == released,
    }
}

fn desk_daemon() -> Daemon {
    let daemon = Daemon::start(&copy_of("control"), &released_text("control/wpl.toml"));
    daemon.await_command("DESK", "Sleep");
    daemon
}

/// A final `--help` makes `wpl` parse the arguments before it, and then run nothing.
#[test]
fn every_released_subcommand_and_flag_is_accepted() {
    let folder = Folder::new();
    for line in released_text("command-lines.txt").lines() {
        let arguments: Vec<_> = line.split(' ').chain(["--help"]).collect();
        assert!(folder.wpl(&arguments).ok().contains("Usage: "), "{line}");
    }
    folder.wpl(&["status", "--no-such-flag", "--help"]).fails(2, "--no-such-flag");
}

/// A command may gain options, and a function may gain nothing.
#[test]
fn every_released_command_and_function_keeps_its_parameters_and_options() {
    let entries = Folder::new().wpl(&["doc", "--json"]).json();
    let usages: Vec<_> =
        entries.as_array().unwrap().iter().map(|entry| entry["usage"].as_str().unwrap()).collect();
    for released in released_text("usage.txt").lines() {
        let is_new_option = |word: &&str| word.contains('=') && !released.contains(word);
        let is_kept = |usage: &&str| {
            // `Signal` also takes a second signal. Any other extra words are still only a warning.
            let usage = if usage.starts_with("Signal ") {
                usage.trim_end_matches(" [wire] [level]")
            } else {
                usage
            };
            usage.split(' ').filter(|word| !is_new_option(word)).eq(released.split(' '))
        };
        assert!(usages.iter().any(is_kept), "`{released}` has changed");
    }
}

#[test]
fn json_output_keeps_its_members_and_exit_statuses() {
    #[derive(Deserialize)]
    struct Recorded {
        arguments: String,
        status: i32,
        output: Json,
    }

    let daemon = desk_daemon();
    daemon.write("bad.wpl", "Sned x\n");
    for line in released_text("json-output.jsonl").lines() {
        let Recorded { arguments, status, output } = serde_json::from_str(line).unwrap();
        let finished = daemon.wpl(&arguments.split(' ').collect::<Vec<_>>());
        let seen = serde_json::from_str(&finished.stdout).unwrap();
        assert!(includes(&seen, &output), "`{arguments}` printed\n{seen}\nand not\n{output}");
        assert_eq!(finished.status, status, "{arguments}");
    }
}

#[test]
fn the_control_protocol_keeps_its_methods_and_members() {
    let mut daemon = desk_daemon();
    daemon.write("outbound/empty", "");
    for exchange in released_text("control/exchanges.txt").split("\n\n") {
        assert_exchange(&daemon, exchange, includes);
    }
    daemon.process.finish().ok();
}
