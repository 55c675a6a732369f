//! Finds the test cases in script files.

use std::ffi::OsString;
use std::sync::Arc;

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::cli::run::{find_script, split_label};
use crate::cli::terminal;
use crate::lang::{Diagnostic, Report};
use crate::slave::{Runtime, Script};

const PREFIX: &str = "test_";

pub(super) struct Case {
    pub script: Arc<Script>,
    pub label: Name,
}

impl Case {
    /// Returns `script!label`.
    pub fn name(&self) -> String {
        format!("{}!{}", self.script.name, self.label)
    }
}

/// Loads every `FILE` or `FILE!label`, and returns the cases in the order in which they are
/// written. With any `filters`, a case's name must contain one of them.
pub(super) fn find(runtime: &Runtime, files: &[OsString], filters: &[String]) -> Result<Vec<Case>> {
    let (mut cases, mut report) = (Vec::<Case>::new(), Report::default());
    for (file, label) in files.iter().map(|file| split_label(file)) {
        let Some(script) = find_script(file, &runtime.scripts(), runtime.table(), &mut report)
        else {
            continue;
        };
        let refuse = |why: String| Err(Fault::Script.because(why).about(file.display()));
        if cases
            .iter()
            .any(|case| case.script.name == script.name && case.script.path != script.path)
        {
            return refuse(format!("another of the files is also called {}", script.name));
        }
        let mut labels = case_labels(&script);
        warn_of_missing_returns(&script, &labels, &mut report);
        labels.retain(|known| label.is_empty() || *known == Name::new(&label));
        match (labels.is_empty(), label.is_empty()) {
            (true, true) => return refuse(format!("no label starts with `{PREFIX}`")),
            (true, false) => return refuse(format!("it has no test case {}", quoted(&label))),
            _ => {
                cases.extend(labels.into_iter().map(|label| Case { script: script.clone(), label }))
            }
        }
    }
    terminal::accept(report)?;
    let is_wanted = |name: String| filters.iter().any(|it| name.contains(&it.to_lowercase()));
    cases.retain(|case| filters.is_empty() || is_wanted(case.name().to_lowercase()));
    if cases.is_empty() {
        let filters: Vec<_> = filters.iter().map(quoted).collect();
        return Err(
            Fault::Script.because(format!("no case has {} in its name", filters.join(" or ")))
        );
    }
    Ok(cases)
}

/// A label that the compiler has dropped is included, so that it fails instead of going unnoticed.
fn case_labels(script: &Script) -> Vec<Name> {
    let program = &script.program;
    let is_case = |label: &&Name| label.as_str().to_ascii_lowercase().starts_with(PREFIX);
    let all = program.labels.keys().chain(program.dropped_labels.keys());
    let mut labels: Vec<_> = all.filter(is_case).cloned().collect();
    labels
        .sort_by_key(|label| (program.labels.get(label).map(|place| place.address), label.clone()));
    labels
}

/// Warns where the code before a case, `setup` or `teardown` would run on into it.
fn warn_of_missing_returns(script: &Script, cases: &[Name], report: &mut Report) {
    let program = &script.program;
    for label in cases.iter().chain(&["setup", "teardown"].map(Name::new)) {
        let before = program.labels.get(label).and_then(|place| place.address.checked_sub(1));
        let Some(last) = before.map(|address| &program.instructions[address]) else { continue };
        if !last.op.is_final() {
            let message = format!("after this line, the script runs on into `{label}`");
            let warning = Diagnostic::warning(program.source.line_span(last.line), message);
            report.add(&program.source, warning.help("end each case with `Return`"));
        }
    }
}
