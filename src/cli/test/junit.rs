//! Writes a JUnit XML report.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::bench::about_file;
use super::cases::Case;
use super::outcome::{CaseOutcome, Verdict};
use crate::base::fault::{Fault, Result};

/// The lines of each console that a failure's description has. `system-out` has all that are kept.
const DESCRIBED_LINES: usize = 40;

pub(super) struct JunitFile {
    path: PathBuf,
    file: File,
}

impl JunitFile {
    /// Empties the file now, so that a run that is killed does not leave an earlier report.
    pub fn create(path: &Path) -> Result<Self> {
        let mut start = [b'<'];
        if path.is_file() {
            File::open(path).and_then(|mut file| file.read(&mut start)).ok();
        }
        if start != *b"<" {
            return Err(about_file(path, "it exists, and is not a report"));
        }
        let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
        let file = folder.and_then(|()| File::create(path)).map_err(|it| about_file(path, it))?;
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn write(self, results: &[(Case, CaseOutcome)]) -> Result<()> {
        let mut report = Report::new("wpl");
        for results in results.chunk_by(|(one, _), (next, _)| one.script.name == next.script.name) {
            let mut suite = TestSuite::new(results[0].0.script.name.as_str());
            suite.set_time(total_time(results)).add_test_cases(results.iter().map(test_case));
            report.add_test_suite(suite);
        }
        report.set_time(total_time(results));
        let text = report.to_string().map_err(std::io::Error::other);
        let written =
            text.and_then(|text| std::io::Write::write_all(&mut &self.file, text.as_bytes()));
        written.map_err(|error| Fault::Failed.because(error.to_string()).about(self.path.display()))
    }
}

fn total_time(results: &[(Case, CaseOutcome)]) -> Duration {
    Duration::from_secs_f64(results.iter().map(|(_, outcome)| outcome.seconds).sum())
}

fn test_case((case, outcome): &(Case, CaseOutcome)) -> TestCase {
    // An error means that the case could not be tried, and a failure that the device did wrong.
    let is_error =
        outcome.has_setup_failed || matches!(outcome.fault, Some(Fault::Script | Fault::NoPort));
    let mut status = match outcome.outcome {
        Verdict::Passed => TestCaseStatus::success(),
        Verdict::Skipped => TestCaseStatus::skipped(),
        Verdict::Failed if is_error => TestCaseStatus::non_success(NonSuccessKind::Error),
        Verdict::Failed => TestCaseStatus::non_success(NonSuccessKind::Failure),
    };
    status.set_message(outcome.message.as_deref().unwrap_or_default());
    let mut output = outcome.output.clone();
    if let Some(fault) = outcome.fault {
        status.set_type(fault.name()).set_description(outcome.explanation(DESCRIBED_LINES));
        output.extend(outcome.consoles.iter().map(|console| console.describe(usize::MAX)));
    }
    let mut test = TestCase::new(case.label.as_str(), status);
    test.set_classname(case.script.name.as_str());
    test.set_time(Duration::from_secs_f64(outcome.seconds));
    if !output.is_empty() {
        test.set_system_out(output.trim_start_matches('\n'));
    }
    test
}
