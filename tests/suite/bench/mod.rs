//! A test bench: test runs, several lines, power, reservations, watchers and screens.

mod assertions;
mod cases;
mod example;
mod lines;
mod power;
mod recordings;
mod reservations;
mod screens;
mod watchers;

use crate::support::Finished;

/// A device that greets, and then answers each line with `<LINE>`.
const PARROT: &str = "exec:sh -c 'stty -echo; echo ready; while read l; do echo \"<$l>\"; done'";

/// Checks that a test run has failed, and returns its report.
#[track_caller]
fn report_of_failure(run: Finished) -> String {
    run.fails(1, "").stdout
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let found = rest.split_once(part);
        rest = found.unwrap_or_else(|| panic!("{part:?} is missing or out of order in\n{text}")).1;
    }
}
