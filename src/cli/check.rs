//! `wpl check`: loads scripts or a configuration as the daemon would, without running anything.

use std::path::PathBuf;

use super::foreground::load_config;
use super::run::find_script;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::config::{Config, SlaveConfig};
use crate::daemon::Secrets;
use crate::lang::Report;
use crate::slave::check_links;

const SHOWN_RUNS: usize = 3;

/// Report every problem in scripts or a configuration, without opening a port
#[derive(clap::Args)]
#[command(arg_required_else_help = true)]
pub(super) struct Check {
    /// Scripts to check
    #[arg(value_name = "FILE", required_unless_present = "config")]
    files: Vec<PathBuf>,
    /// A configuration to check, with every script that it names. Its schedules' next runs are
    /// shown
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// Print the problems as JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub fn run(self) -> Result<u8> {
        let mut report = Report::default();
        let (loaded, table) = load_config(self.config.as_deref(), Secrets::Optional, &mut report)?;
        let mut scripts = loaded.scripts.clone();
        let mut given = Vec::new();
        for file in &self.files {
            if file.extension().is_some_and(|extension| extension == "toml") {
                let file = file.display().to_string();
                report.add_failure(
                    &file,
                    &Fault::Script.because(format!("{file}: check a configuration with --config")),
                );
            } else if let Some(script) = find_script(file, &loaded.scripts, &table, &mut report) {
                scripts.insert(script.name.clone(), script.clone());
                given.push(script);
            }
        }
        check_links(given, &mut scripts, &table, &mut report);
        if self.json {
            terminal::print_json(&report)?;
        } else if !report.is_empty() {
            terminal::note(report.render(terminal::has_colour()));
        }
        if !self.json && !report.has_errors() {
            terminal::print(next_runs(&loaded.config))?;
        }
        let fails = report.has_errors() || self.strict && !report.is_empty();
        Ok(if fails { Fault::Script.status() } else { 0 })
    }
}

/// Lists when each scheduled slave will run.
fn next_runs(config: &Config) -> String {
    let row = |slave: &SlaveConfig| {
        let runs = match &slave.schedule {
            None if !slave.is_run_once => return None,
            _ if !slave.autostart => "none, because `autostart` is false".to_owned(),
            Some(schedule) => schedule
                .upcoming(jiff::Timestamp::now())
                .take(SHOWN_RUNS)
                .collect::<Vec<_>>()
                .join(", "),
            None => "when the daemon starts".to_owned(),
        };
        Some([slave.name.to_string(), runs])
    };
    terminal::columns(["SLAVE", "NEXT RUNS"], config.slaves.iter().filter_map(row))
}
