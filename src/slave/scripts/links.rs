//! Checks the references between scripts before they are used.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use crate::base::escape::quoted;
use crate::lang::{Diagnostic, Report};
use crate::slave::{Script, ScriptSet, Table};

/// Loads into `scripts` every script that `unchecked` refers to, directly or not, and reports
/// missing targets. This function blocks.
pub(crate) fn check_links(
    unchecked: Vec<Arc<Script>>,
    scripts: &mut ScriptSet,
    table: &Table,
    report: &mut Report,
) {
    let load_script = table.built_in("LoadScript").ok();
    let mut looked_for = HashSet::new();
    let mut unchecked = VecDeque::from(unchecked);
    while let Some(script) = unchecked.pop_front() {
        let program = &script.program;
        // A script that loads others itself can be checked only when it runs.
        if program.instructions.iter().any(|instruction| Some(instruction.token) == load_script) {
            continue;
        }
        for target in &program.links {
            let Some(name) = &target.script else { continue };
            if !scripts.contains_key(name) && looked_for.insert(name.clone()) {
                let mut own = Report::default();
                if let Some(found) = Script::find(name, script.folder(), table, &mut own) {
                    unchecked.push_back(found.clone());
                    scripts.insert(name.clone(), found);
                } else if !own.has_errors() {
                    let message = format!(
                        "the script {} is not loaded, not in this script's folder and not bundled",
                        quoted(name.as_str())
                    );
                    own.add(
                        &program.source,
                        Diagnostic::warning(target.span, message)
                            .suggest(name.as_str(), scripts.keys()),
                    );
                }
                report.merge(own);
            }
            if let Some(Err(failure)) =
                scripts.get(name).map(|other| other.clone().destination(target.label.as_ref()))
            {
                report.add(&program.source, Diagnostic::error(target.span, failure.message()));
            }
        }
    }
}
