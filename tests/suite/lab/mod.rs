//! Lab rigs: the bundled libraries, `wpl top`, and `wpl` on a real kernel's drivers.

mod any_prompt;
mod consoles;
mod guest;
mod instrument;
mod scpi;
mod shell;
mod top;
mod uboot;

use serde_json::Value as Json;

use crate::support::{Finished, Folder};

/// Sets the libraries' timeouts high enough for a busy machine.
const LONG_TIMEOUTS: [&str; 5] = [
    "-sconsole.timeout=100",
    "-sshell.timeout=100",
    "-sshell.login_timeout=100",
    "-suboot.timeout=100",
    "-sscpi.timeout=100",
];

#[track_caller]
fn run_on(folder: &Folder, port: &str, script: &str) -> Finished {
    folder.run_script(script, &[&["--port", port], &LONG_TIMEOUTS[..]].concat())
}

/// Runs one routine from the command line, as in `wpl run shell!check uptime`, and returns its
/// result.
#[track_caller]
fn result_of(folder: &Folder, port: &str, routine: &[&str]) -> Json {
    let args = [&["run", "--json", "--port", port], &LONG_TIMEOUTS[..], routine].concat();
    folder.wpl(&args).json()["result"].take()
}

/// Returns a script that sets every variable that `library` assigns, runs `calls`, and fails if any
/// of the variables has changed.
fn guarding_variables(library: &str, calls: &str) -> String {
    let words = library.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let assigned = words.flat_map(|words| match words[..] {
        ["Set", ref pairs @ ..] => pairs.iter().step_by(2).copied().collect(),
        [
            "Let" | "Append" | "ForEach" | "FOpen" | "FRead" | "FReadLine" | "FInfo" | "SRead"
            | "Query",
            name,
            ..,
        ] => vec![name],
        _ => Vec::new(),
    });
    let is_plain = |name: &&str| {
        name.starts_with(char::is_lowercase)
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    let names: std::collections::BTreeSet<_> = assigned.filter(is_plain).collect();
    assert!(names.len() > 5, "{names:?}");
    let set = |name: &&str| format!("Set {name} mine\n");
    let check = |name: &&str| format!("If {name} ne 'mine'\nFail 'clobbered {name}'\nEnd\n");
    let (before, after): (String, String) =
        (names.iter().map(set).collect(), names.iter().map(check).collect());
    format!("{before}{calls}\n{after}")
}

#[test]
fn a_library_run_without_a_routine_lists_its_routines() {
    for library in ["uboot", "shell", "scpi", "console"] {
        Folder::new().wpl(&["run", library]).fails(2, &format!("{library} is a library: name "));
    }
}
