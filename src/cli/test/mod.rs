//! `wpl test`: runs the test cases in script files, and reports on them.

mod bench;
mod cases;
mod junit;
mod outcome;
mod session;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde_json::json;
use tracing::level_filters::LevelFilter;

use self::bench::{Bench, BenchOptions};
use self::cases::Case;
use self::junit::JunitFile;
use self::outcome::{CaseOutcome, Verdict};
pub(super) use self::session::TestSession;
use super::client::Remote;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::daemon::log_in_foreground;
use crate::slave::CaseBody;

/// How many of a device's last lines are printed under a failure.
const SHOWN_LINES: usize = 15;

/// Run the test cases in script files, on a device or from a recording
#[derive(clap::Args)]
pub(super) struct Test {
    /// Scripts in which each label that starts with test_ is a case
    #[arg(value_name = "FILE[!label]", required = true)]
    files: Vec<OsString>,
    /// Run only the cases that have this text in their script!label; it may be given repeatedly
    #[arg(short = 'k', long, value_name = "TEXT")]
    filter: Vec<String>,
    /// Write a JUnit XML report to this file
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print one JSON object with the outcome of each case
    #[arg(long)]
    json: bool,
    /// List the cases, and run none
    #[arg(long, conflicts_with_all = ["junit", "json", "record"])]
    list: bool,
    #[command(flatten)]
    bench: BenchOptions,
}

impl Test {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        log_in_foreground(LevelFilter::INFO);
        let junit = self.junit.as_deref().map(JunitFile::create).transpose()?;
        let mut bench = Bench::new(self.bench, remote).await?;
        let cases = cases::find(bench.foreground.runtime(), &self.files, &self.filter)?;
        if self.list {
            return terminal::print(cases.iter().map(|it| it.name() + "\n").collect::<String>());
        }
        let (mut results, mut is_interrupted) = (Vec::new(), false);
        for case in cases {
            let outcome = match is_interrupted {
                true => CaseOutcome::skipped("the run was interrupted".to_owned()),
                false => run_case(&mut bench, &case, &mut is_interrupted).await,
            };
            if !self.json {
                terminal::print(describe(&case, &outcome))?;
            }
            results.push((case, outcome));
        }
        let closed = bench.close().await;
        junit.map_or(Ok(()), |junit| junit.write(&results))?;
        let count = |verdict| results.iter().filter(|(_, it)| it.outcome == verdict).count();
        let [passed, failed, skipped] =
            [Verdict::Passed, Verdict::Failed, Verdict::Skipped].map(count);
        if self.json {
            let cases: Vec<_> = results.iter().map(as_json).collect();
            let report =
                json!({ "passed": passed, "failed": failed, "skipped": skipped, "cases": cases });
            terminal::print_json(&report)?;
        } else {
            terminal::print(format!("\n{passed} passed, {failed} failed, {skipped} skipped\n"))?;
        }
        match is_interrupted {
            true => Err(Fault::Aborted.because("the run was interrupted")),
            false => closed.map(|()| u8::from(failed > 0)),
        }
    }
}

/// A signal stops the case, which still runs its `teardown`. A second one does not wait for that.
async fn run_case(bench: &mut Bench, case: &Case, is_interrupted: &mut bool) -> CaseOutcome {
    let name = Path::new(case.script.name.as_str()).join(case.label.as_str());
    let running =
        match bench.begin(&name, (&case.script, case.label.as_str()), CaseBody::Label).await {
            Ok(running) => running,
            Err(failure) => return CaseOutcome::failed(failure),
        };
    let (slave, signals) = (&running.slave, &mut bench.foreground.signals);
    tokio::select! {
        _ = slave.ended() => {}
        _ = signals.next() => {
            *is_interrupted = true;
            slave.stop();
        }
    }
    match signals.unless_interrupted(async { Ok(slave.ended().await) }).await {
        Ok(_) => bench.finish(&running).await,
        Err(failure) => CaseOutcome::failed(failure),
    }
}

fn describe(case: &Case, outcome: &CaseOutcome) -> String {
    let (name, seconds) = (case.name(), outcome.seconds);
    let (word, colour, rest) = match (outcome.outcome, outcome.message.as_deref()) {
        (Verdict::Passed, _) => ("PASS", 32, format!(" ({seconds:.1}s)")),
        (Verdict::Skipped, None | Some("")) => ("SKIP", 33, String::new()),
        (Verdict::Skipped, Some(reason)) => ("SKIP", 33, format!(": {reason}")),
        (Verdict::Failed, _) => {
            let explanation = outcome.explanation(SHOWN_LINES).replace('\n', "\n    ");
            ("FAIL", 31, format!(" ({seconds:.1}s)\n    {explanation}"))
        }
    };
    match terminal::has_colour_in_results() {
        true => format!("\x1b[1;{colour}m{word}\x1b[0m {name}{rest}\n"),
        false => format!("{word} {name}{rest}\n"),
    }
}

fn as_json((case, outcome): &(Case, CaseOutcome)) -> impl serde::Serialize {
    #[derive(serde::Serialize)]
    struct Named<'a> {
        name: String,
        #[serde(flatten)]
        outcome: &'a CaseOutcome,
    }
    Named { name: case.name(), outcome }
}
