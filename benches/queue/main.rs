//! Whether the queue's work takes as long with 100,000 entries as with 1,000.

#[expect(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../common/mod.rs"]
mod common;

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::process::Command;

use common::{Endpoint, Request, cannot_start, print_heading, wpl};
use indexmap::IndexMap;
use tempfile::TempDir;

const SMALL: usize = 1_000;
const LARGE: usize = 100_000;

/// Seconds for each kind of work, in the script's order.
type Times = IndexMap<String, f64>;

fn main() -> io::Result<()> {
    let Some(request) = Request::read()?.filter(|request| request.includes("queue")) else {
        return Ok(());
    };
    let (small, large) = (queue_of(SMALL)?, queue_of(LARGE)?);
    let mut rounds = Vec::new();
    // The two sizes alternate, so that a change in the machine's load affects both equally.
    for _ in 0..request.rounds.get() {
        rounds.push([measure(small.path())?, measure(large.path())?]);
    }
    print_heading(&["queue", "1,000 entries", "100,000 entries", "ratio"]);
    for work in rounds[0][0].keys() {
        let [small, large] = [0, 1].map(|size| {
            let mut times: Vec<f64> = rounds.iter().map(|round| round[size][work]).collect();
            times.sort_by(f64::total_cmp);
            times[times.len() / 2] * 1e3
        });
        println!("| {work} | {small:.2} ms | {large:.2} ms | {:.2}× |", large / small);
    }
    Ok(())
}

/// Creates a working folder whose queue has `entries` files. They are all for the address under
/// test, which is the worst case.
fn queue_of(entries: usize) -> io::Result<TempDir> {
    // Not in /tmp, where a sync may cost nothing.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let outbound = folder.path().join("outbound");
    fs::create_dir(&outbound)?;
    let names: Vec<_> = (0..entries).map(|number| format!("file-{number}")).collect();
    names.iter().try_for_each(|name| File::create(outbound.join(name)).map(drop))?;
    fs::write(outbound.join("03e70002.flo"), names.join("\n"))?;
    fs::write(folder.path().join("queue.wpl"), include_str!("queue.wpl"))?;
    run(folder.path(), &["queue.wpl!fill", &entries.to_string()])?;
    Ok(folder)
}

fn measure(folder: &Path) -> io::Result<Times> {
    let endpoint = Endpoint::terminal()?;
    let printed = run(
        folder,
        &["queue.wpl!measure", &fastrand::u64(..).to_string(), "--port", &endpoint.path],
    )?;
    Ok(serde_json::from_slice(&printed)?)
}

fn run(folder: &Path, arguments: &[&str]) -> io::Result<Vec<u8>> {
    let mut command = Command::new(wpl());
    command.arg("run").args(arguments).current_dir(folder).env_remove("STATE_DIRECTORY");
    let output = command.output().map_err(|error| cannot_start(&command, &error))?;
    match output.status.success() {
        true => Ok(output.stdout),
        false => Err(io::Error::other(String::from_utf8_lossy(&output.stderr))),
    }
}
