//! Runs a slave as a test case, between its script's `setup` and `teardown`.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::scripts::script::Destination;
use super::vm::interrupts::Interrupts;
use super::{CallbackSource, Script, Wpi};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::lang::{List, Value};
use crate::transcript::Kind;

/// The exit status of a test that was skipped, as Automake and Meson have it.
pub(crate) const SKIP_STATUS: u8 = 77;

/// A test case, as its runner and its slave share it.
pub(crate) struct TestCase {
    body: CaseBody,
    pub findings: Mutex<Findings>,
}

impl TestCase {
    pub fn new(body: CaseBody) -> Self {
        Self { body, findings: Mutex::default() }
    }
}

pub(crate) enum CaseBody {
    /// The label at which the slave starts.
    Label,
    /// The commands that a process sends, until the token is cancelled. They share one scope.
    Process { id: u32, done: CancellationToken },
}

/// What a report needs to know beyond the slave's ending.
#[derive(Default)]
pub(crate) struct Findings {
    pub has_setup_failed: bool,
    pub skip_reason: Option<String>,
    /// An error in `teardown` that came after another, and so is not the slave's ending.
    pub teardown_failure: Option<Failure>,
    pub consoles: Vec<Console>,
}

/// What the device on one line has said. Secrets are masked.
pub(crate) struct Console {
    pub line: String,
    pub port: String,
    pub received: Vec<u8>,
    /// What a terminal would show, if the script has looked at that.
    pub screen: Option<String>,
}

#[derive(Default)]
struct CurrentCase(Option<Arc<TestCase>>);

fn label_of(script: &Arc<Script>, label: &str) -> Result<Option<Destination>> {
    let label = Name::new(label);
    let has_label = script.program.labels.contains_key(&label);
    has_label.then(|| script.clone().destination(Some(&label))).transpose()
}

impl Wpi {
    /// Starts an `Exit` that marks the case as skipped, and returns the error that unwinds it.
    pub(crate) fn skip(&mut self, reason: String) -> Failure {
        match &self.state::<CurrentCase>().0 {
            Some(case) => case.findings.lock().skip_reason = Some(reason),
            None => tracing::info!("skipped: {reason}"),
        }
        self.exit(SKIP_STATUS)
    }

    /// Returns what each line's device has said lately.
    pub(crate) fn consoles(&self) -> Vec<Console> {
        let consoles = self.lines.all().iter().filter_map(|slot| {
            let screen = slot.line().and_then(|line| line.screen_text_if_used());
            Some(Console {
                line: slot.name.to_string(),
                port: slot.log()?.port.to_string(),
                received: slot.log()?.received_since(|event| event.kind == Kind::Opened),
                screen: screen.map(|screen| self.mask(&screen).into_owned()),
            })
        });
        consoles.collect()
    }

    /// The scope of `setup` lasts for the whole case, so its `AbortOn` and `Defer` do too.
    pub(super) async fn run_case(
        &mut self,
        case: &Arc<TestCase>,
        start: Destination,
        arguments: List,
    ) -> Result<Option<Value>> {
        self.state::<CurrentCase>().0 = Some(case.clone());
        let (floor, teardown) = (self.vm.context.len(), label_of(&start.script, "teardown")?);
        let mut outcome = match label_of(&start.script, "setup")? {
            Some(setup) => self.run_and_keep_scope(setup).await,
            None => Ok(None),
        };
        let has_setup_ended_case = outcome.is_err();
        let is_exit_in_setup = has_setup_ended_case && self.vm.exit.is_some();
        if !has_setup_ended_case {
            outcome = self.run_body(&case.body, start, arguments).await;
        }
        case.findings.lock().has_setup_failed = has_setup_ended_case;
        case.findings.lock().consoles = self.consoles();
        if let Some(teardown) = teardown.filter(|_| !is_exit_in_setup)
            && let Err(failure) = self.run_teardown(teardown).await
        {
            if outcome.is_ok() || self.vm.exit.is_some() {
                case.findings.lock().consoles = self.consoles();
                outcome = Err(failure);
            } else {
                case.findings.lock().teardown_failure = Some(self.runtime.masked(failure));
            }
        }
        self.unwind_to(floor, outcome).await
    }

    async fn run_body(
        &mut self,
        body: &CaseBody,
        start: Destination,
        arguments: List,
    ) -> Result<Option<Value>> {
        let CaseBody::Process { id, done } = body else {
            return self.run_from(start, arguments).await;
        };
        let scope = self.accept_callbacks(CallbackSource::Process(*id));
        let outcome = self.wait(done.cancelled()).await;
        self.end_callbacks(scope, outcome).await.map(|()| None)
    }

    /// Like a deferred command, `teardown` also runs after a stop, and ignores the `Deadline` and
    /// `AbortOn` of `setup`.
    async fn run_teardown(&mut self, teardown: Destination) -> Result<()> {
        let interrupts = Interrupts::for_teardown(self.vm.context.len());
        let outer = std::mem::replace(&mut self.vm.interrupts, interrupts);
        let case_exit = self.vm.exit.take();
        let outcome = self.run_from(teardown, List::new()).await.map(drop);
        let own_exit = std::mem::replace(&mut self.vm.exit, case_exit);
        self.vm.interrupts = outer;
        match own_exit.map(|exit| (exit.status, exit.cleanup_failure)) {
            None => outcome,
            Some((0, failure)) => failure.map_or(Ok(()), Err),
            Some((status, _)) => Err(Fault::Failed.because(format!("exited with status {status}"))),
        }
        .map_err(|failure| failure.about("teardown"))
    }

    /// Waits until the transcripts are on disk, and fails if one that is meant for a replay is not.
    pub(super) async fn finish_transcripts(&mut self) -> Result<()> {
        let recorded = self.lines.all().iter().filter(|slot| {
            slot.port().and_then(|port| port.transcript.as_ref()).is_some_and(|it| it.is_for_replay)
        });
        for log in recorded.filter_map(|slot| slot.log().cloned()).collect::<Vec<_>>() {
            log.flush().await;
            log.transcript_problem().map_or(Ok(()), |why| Err(Fault::Failed.because(why)))?;
        }
        Ok(())
    }
}
