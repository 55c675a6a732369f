//! The interpreter compared with Tcl, CPython and Lua, on the scripts in this folder.

#[expect(dead_code, reason = "the other benchmarks use the rest")]
#[path = "../common/mod.rs"]
mod common;

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use self::common::{Request, cannot_start, print_heading};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/workloads");

/// Each peer's name, program and file extension. The full path avoids a version manager's wrapper.
const PEERS: [(&str, &str, &str); 3] =
    [("Tcl", "tclsh", "tcl"), ("CPython", "/usr/bin/python3", "py"), ("Lua", "lua5.4", "lua")];

fn main() -> io::Result<()> {
    let Some(request) = Request::read()? else { return Ok(()) };
    let mut scripts = std::fs::read_dir(FOLDER)?
        .map(|entry| Ok(entry?.path()))
        .collect::<io::Result<Vec<_>>>()?;
    scripts.retain(|path| path.extension() == Some(OsStr::new("wpl")));
    scripts.sort();
    print_heading(&[&["workload", "wpl"][..], &PEERS.map(|(name, ..)| name)].concat());
    for script in scripts {
        let name = script.file_stem().unwrap_or_default().to_string_lossy();
        if request.includes(&name) {
            let times = medians(&script, request.rounds.get())?;
            print!("| `{name}` | {} ms |", times[0].as_millis());
            for time in &times[1..] {
                print!(" {} ms, {:.2}× |", time.as_millis(), time.div_duration_f64(times[0]));
            }
            println!();
        }
    }
    Ok(())
}

/// Returns our time, and then each peer's. They take turns, so that other load affects all alike.
fn medians(script: &Path, rounds: usize) -> io::Result<Vec<Duration>> {
    let mut commands = vec![vec![common::wpl(), "run".into(), script.into()]];
    commands.extend(PEERS.map(|(_, program, extension)| {
        vec![OsString::from(program), script.with_extension(extension).into()]
    }));
    let (mut times, mut answer) = (vec![Vec::new(); commands.len()], None);
    for _ in 0..rounds {
        for (words, times) in commands.iter().zip(&mut times) {
            let (time, printed) = run(Command::new(&words[0]).args(&words[1..]))?;
            if *answer.get_or_insert_with(|| printed.clone()) != printed {
                return Err(io::Error::other(format!("{words:?} printed a different answer")));
            }
            times.push(time);
        }
    }
    Ok(times.into_iter().map(common::median).collect())
}

fn run(command: &mut Command) -> io::Result<(Duration, Vec<u8>)> {
    let start = Instant::now();
    let output = command.output().map_err(|error| cannot_start(command, &error))?;
    let time = start.elapsed();
    if !output.status.success() || output.stdout.is_empty() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(format!("{command:?} failed: {said}")));
    }
    Ok((time, output.stdout))
}
