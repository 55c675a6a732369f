//! The top-level `--help`, which groups the subcommands by task.

use std::fmt::Write;

use clap::Command;

/// Every subcommand, under its heading. A build without some feature lacks some of them.
const GROUPS: [(&str, &[&str]); 9] = [
    ("Get started", &["demo", "init", "doc", "ports"]),
    ("Use a port without a daemon", &["term", "learn", "run", "test", "check", "send", "receive"]),
    (
        "Stand in for lrzsz or chat, on standard input and output",
        &["sz", "rz", "sb", "rb", "sx", "rx", "chat"],
    ),
    ("Simulate hardware", &["modem", "cable"]),
    ("Run the daemon", &["daemon", "reload", "shutdown", "load", "unload"]),
    ("Watch the daemon", &["status", "top", "web", "logs", "attach", "history"]),
    (
        "Control slaves and ports",
        &["launch", "stop", "abort", "tell", "post", "vars", "rexx", "lend", "reserve", "power"],
    ),
    ("Queue files and jobs", &["queue", "submit", "result"]),
    ("Install the manual and completions", &["manual", "completions"]),
];

/// Replaces clap's single list of subcommands with one list per task.
pub(super) fn grouped(program: Command) -> Command {
    let (heading, literal) =
        (program.get_styles().get_header(), program.get_styles().get_literal());
    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n".to_owned();
    for (title, names) in GROUPS {
        let _ = writeln!(template, "\n{heading}{title}:{heading:#}");
        for subcommand in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let (name, about) = (subcommand.get_name(), subcommand.get_about().unwrap_or_default());
            let _ = writeln!(template, "  {literal}{name:11}{literal:#}  {about}");
        }
    }
    let _ = write!(template, "\n{heading}Options:{heading:#}\n{{options}}{{after-help}}");
    program.help_template(template)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::Cli;

    #[test]
    fn every_subcommand_is_listed_once_on_a_line_that_fits() {
        let mut program = grouped(Cli::command());
        let help = program.render_help().to_string();
        for subcommand in
            Cli::command().get_subcommands().filter(|subcommand| !subcommand.is_hide_set())
        {
            let start = format!("  {} ", subcommand.get_name());
            let lines: Vec<_> = help.lines().filter(|line| line.starts_with(&start)).collect();
            assert!(matches!(lines[..], [line] if line.len() <= 100), "{start}: {lines:?}");
        }
    }
}
