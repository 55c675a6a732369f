//! A whole transfer, from taking the line to setting `FILES`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::batch::{Batch, Named};
use super::inbound::SafeName;
use super::outbound::Sending;
use super::report::Report;
use super::setup::Setup;
use super::wire::{Interruption, STALL};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Builtin, List};
use crate::line::Line;
use crate::slave::{Progress, Wpi};
use crate::xpr::{Direction, Host, Options, Outbound, Outcome};

/// The most files that a transcript's summary names.
const SUMMARISED_FILES: usize = 5;

/// The files to send.
pub(crate) enum Selection {
    Named { patterns: Vec<Vec<u8>>, within: Option<PathBuf> },
    Queued(Box<dyn Batch>),
}

pub(super) struct Transfer {
    pub setup: Arc<Setup>,
    pub direction: Direction,
    pub line: Line,
    /// How long the line may accept nothing.
    pub stall: Duration,
    pub sending: Option<Sending>,
    /// What the script calls the next file to come.
    pub name: Option<SafeName>,
    pub reports: Vec<Report>,
    pub interruption: Option<Interruption>,
}

impl Wpi {
    /// All of `XprSend`.
    pub(crate) async fn send_files(&mut self, selection: Selection) -> Result<()> {
        let setup = self.begin_batch()?;
        let batch = match selection {
            Selection::Named { patterns, within } => {
                Box::new(Named::new(patterns, self.path(b""), within, setup.policy.sends_paths))
            }
            Selection::Queued(batch) => setup.require_confirmation("the queue").map(|()| batch)?,
        };
        let transfer = self.prepare_transfer(setup, Direction::Send).await?;
        self.run_transfer(Transfer { sending: Some(Sending::new(batch)), ..transfer }).await
    }

    /// All of `XprReceive`. The first file gets `name`, if there is one.
    pub(crate) async fn receive_files(&mut self, name: Option<&[u8]>) -> Result<()> {
        let setup = self.begin_batch()?;
        let name = name.map(|name| name_within(&setup.policy.dir, name)).transpose()?;
        let transfer = self.prepare_transfer(setup, Direction::Receive).await?;
        self.run_transfer(Transfer { name, ..transfer }).await
    }

    /// Receives what [`Self::auto_trigger`] has announced, and is still unread.
    pub(crate) async fn auto_receive(&mut self) -> Result<()> {
        let table = self.runtime().table();
        self.deny.check(table.token("XprReceive")?, table)?;
        Box::pin(self.receive_files(None)).await
    }

    /// The transfer in progress, if it goes this way.
    pub(super) fn transfer(&mut self, direction: Direction) -> Result<&mut Transfer> {
        let running = self.transfers.running.as_deref_mut();
        running.filter(|transfer| transfer.direction == direction).ok_or_else(|| {
            let command = if direction == Direction::Send { "XprSend" } else { "XprReceive" };
            Fault::Script
                .because(format!("only a protocol that {command} runs has a batch of files"))
        })
    }

    pub(super) async fn next_outbound(&mut self, from_the_start: bool) -> Result<Option<Outbound>> {
        let Some(mut sending) = self.transfer(Direction::Send)?.sending.take() else {
            return Ok(None);
        };
        if from_the_start {
            sending.rewind();
        }
        let next = self.wait_regardless(sending.next()).await;
        self.transfer(Direction::Send)?.sending = Some(sending);
        next
    }

    fn begin_batch(&mut self) -> Result<Arc<Setup>> {
        if self.is_transferring() {
            return Err(
                Fault::Script.because("a transfer cannot start within a hook or a BeginTransfer")
            );
        }
        self.set_builtin(Builtin::Files, List::new());
        self.transfer_setup()
    }

    async fn prepare_transfer(
        &mut self,
        setup: Arc<Setup>,
        direction: Direction,
    ) -> Result<Transfer> {
        let options = Options::resolve(&setup.protocol.options(), |key| setup.given(key))?;
        let tries = options.number("retries").ok().and_then(|retries| u32::try_from(retries).ok());
        let stall = options
            .time("timeout")
            .map_or(STALL, |timeout| timeout.saturating_mul(tries.unwrap_or(1).max(1)));
        let line = self.line().await?;
        Ok(Transfer {
            setup,
            direction,
            line,
            stall,
            sending: None,
            name: None,
            reports: Vec::new(),
            interruption: None,
        })
    }

    async fn run_transfer(&mut self, transfer: Transfer) -> Result<()> {
        let (protocol, direction) = (transfer.setup.protocol.clone(), transfer.direction);
        let mut mode = self.wait(transfer.line.lossless_mode()).await??;
        let _busy = self.transfers.busy.clone();
        let shown = Progress {
            protocol: protocol.name().to_owned(),
            direction: Some(direction),
            ..Progress::default()
        };
        let _showing = self.start_showing(shown);

        self.transfers.running = Some(Box::new(transfer));
        let outcome = match (mode.replayed_outcome(), direction) {
            (Some(Ok(())), _) => self.pretend(direction).await,
            (Some(failed), _) => failed,
            (None, Direction::Send) => protocol.send(self).await,
            (None, Direction::Receive) => protocol.receive(self).await,
        };
        let outcome = self.close_leftovers(outcome).await;
        let reports =
            self.transfers.running.take().map(|transfer| transfer.reports).unwrap_or_default();

        mode.summarise(&self.summary(protocol.name(), direction, &reports), outcome.is_ok());
        let files =
            reports.iter().map(Report::to_value).collect::<Result<Vec<_>>>().and_then(List::of);
        outcome.and(files.map(|files| self.set_builtin(Builtin::Files, files)))
    }

    /// A transcript keeps none of a transfer's bytes, so its replay moves none.
    async fn pretend(&mut self, direction: Direction) -> Result<()> {
        while direction == Direction::Send
            && let Some(Outbound { path, name, info }) = self.fnext().await?
        {
            let report = Report {
                name,
                path,
                size: Some(info.size),
                bytes: info.size,
                outcome: Some(Outcome::Complete),
            };
            self.transfer(direction)?.reports.push(report);
        }
        Ok(())
    }

    /// Fails the files that the protocol left open, and settles why the transfer ended.
    async fn close_leftovers(&mut self, outcome: Result<()>) -> Result<()> {
        let interruption =
            self.transfers.running.as_ref().and_then(|transfer| transfer.interruption.as_ref());
        let mut cause = interruption.map(|interruption| interruption.failure.clone());
        let files = self.transfers.files.iter();
        let open: Vec<_> = files
            .filter_map(|(file, open)| Some((*file, self.presentable(&open.report()?.name))))
            .collect();
        if cause.is_none() {
            cause = outcome.err().map(|failure| match open.first() {
                // The host's own failures name their file already.
                Some((_, name)) if failure.fault() != Fault::Failed => failure.about(name),
                _ => failure,
            });
            cause = cause.map(as_transfer_failure);
        }
        for (file, name) in open {
            let failure = cause.get_or_insert_with(|| {
                Fault::Transfer.because(format!("{name} was left unfinished"))
            });
            // That gives the failure back, or a later one from a hook.
            self.close_file(file, Err(failure.clone())).await.ok();
        }
        cause.map_or(Ok(()), Err)
    }

    fn summary(&self, protocol: &str, direction: Direction, reports: &[Report]) -> String {
        let whole: Vec<_> =
            reports.iter().filter(|file| file.outcome == Some(Outcome::Complete)).collect();
        let mut names: Vec<_> =
            whole.iter().take(SUMMARISED_FILES).map(|file| self.presentable(&file.name)).collect();
        match whole.len() - names.len() {
            0 if whole.is_empty() => names.push("nothing".to_owned()),
            0 => {}
            more => names.push(format!("and {more} more")),
        }
        let verb = if direction == Direction::Send { "sent" } else { "received" };
        format!("{protocol} {verb} {}", names.join(", "))
    }
}

/// Whatever stops a transfer is `TRANSFER`, unless it is the line's loss or the slave's own doing.
pub(super) fn as_transfer_failure(failure: Failure) -> Failure {
    match failure.fault() {
        Fault::Failed | Fault::Timeout => Fault::Transfer.because(failure.message()),
        _ => failure,
    }
}

/// A script's name for a file may come from a caller, so it too stays within the folder.
fn name_within(dir: &Path, spelling: &[u8]) -> Result<SafeName> {
    let path = Path::new(OsStr::from_bytes(spelling));
    let path = path.strip_prefix(dir).unwrap_or(path);
    let descends =
        path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    if !descends || path.file_name().is_none() {
        let message = format!(
            "{} is not a name within the folder for received files: choose that with dir=",
            quoted(spelling)
        );
        return Err(Fault::Failed.because(message));
    }
    Ok(SafeName::new(path.as_os_str().as_bytes(), true))
}
