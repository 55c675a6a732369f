//! Runs a whole transfer, from switching the line's mode to setting `FILES`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Builtin, List};
use crate::slave::{Progress, Wpi};
use crate::transfer::{
    Batch, Named, Receiving, Report, SafeName, Sending, Session, Setup, remove_abandoned,
};
use crate::xpr::{Direction, Host, Outbound, Outcome, Protocol};

/// The maximum number of files that a transcript's summary names.
const SUMMARISED_FILES: usize = 5;

/// The files to send.
pub(crate) enum Selection {
    Named { patterns: Vec<Vec<u8>>, within: Option<PathBuf> },
    Queued(Box<dyn Batch>),
}

impl Wpi {
    /// Implements `XprSend`.
    pub(crate) async fn send_files(&mut self, selection: Selection) -> Result<()> {
        let setup = self.begin_batch()?;
        let batch = match selection {
            Selection::Named { patterns, within } => {
                Box::new(Named::new(patterns, self.path(b""), within, setup.policy.sends_paths))
            }
            Selection::Queued(batch) => setup.require_confirmation("the queue").map(|()| batch)?,
        };
        let session = Session::new(setup, self.line().await?)?;
        let sending = Some(Sending::new(batch));
        self.run_transfer(Session { sending, ..session }, Direction::Send).await
    }

    /// Implements `XprReceive`. If `name` is given, the first file is stored under it.
    pub(crate) async fn receive_files(&mut self, name: Option<&[u8]>) -> Result<()> {
        let setup = self.begin_batch()?;
        let name = name.map(|name| name_within(&setup.policy.dir, name)).transpose()?;
        let session = Session::new(setup, self.line().await?)?;
        let receiving = Some(Receiving { name });
        self.run_transfer(Session { receiving, ..session }, Direction::Receive).await
    }

    /// Runs a protocol that sends `batch` and receives at the same time. The setup of `XprSetup`
    /// stays as it was.
    pub(crate) async fn exchange_files(
        &mut self,
        protocol: Arc<dyn Protocol>,
        options: Vec<(String, Vec<u8>)>,
        batch: Box<dyn Batch>,
    ) -> Result<()> {
        self.begin_batch()?;
        let setup = Arc::new(Setup::of(protocol, options, self.runtime().transfer_defaults())?);
        let session = Session {
            sending: Some(Sending::new(batch)),
            receiving: Some(Receiving { name: None }),
            ..Session::new(setup.clone(), self.line().await?)?
        };
        let chosen = self.replace_transfer_setup(Some(setup.clone()));
        let outcome = self.run_transfer(session, Direction::Send).await;
        self.replace_transfer_setup(chosen);
        self.wait_uninterruptibly(remove_abandoned(setup.policy.dir.clone())).await;
        outcome
    }

    /// Receives the transfer that matched [`Self::auto_trigger`]. The trigger itself is still
    /// unread.
    pub(crate) async fn auto_receive(&mut self) -> Result<()> {
        self.check_allowed("XprReceive")?;
        Box::pin(self.receive_files(None)).await
    }

    pub(super) async fn next_outbound(&mut self, from_the_start: bool) -> Result<Option<Outbound>> {
        let sending = self.transfers.running.as_mut().and_then(|session| session.sending.take());
        let mut sending = sending.ok_or_else(|| super::no_batch(Direction::Send))?;
        if from_the_start {
            sending.rewind();
        }
        let next = self.wait_uninterruptibly(sending.next()).await;
        if let Some(session) = &mut self.transfers.running {
            session.sending = Some(sending);
        }
        next
    }

    fn begin_batch(&mut self) -> Result<Arc<Setup>> {
        if self.transfers.is_busy() {
            return Err(
                Fault::Script.because("a transfer cannot start within a hook or a BeginTransfer")
            );
        }
        self.set_builtin(Builtin::Files, List::new());
        self.set_builtin(Builtin::Listing, "");
        self.transfer_setup()
    }

    async fn run_transfer(&mut self, transfer: Session, direction: Direction) -> Result<()> {
        let protocol = transfer.setup.protocol.clone();
        let mut mode = self.wait(transfer.line.lossless_mode()).await??;
        let _busy = self.transfers.busy.clone();
        let is_exchange = transfer.sending.is_some() && transfer.receiving.is_some();
        let only_direction = (!is_exchange).then_some(direction);
        let shown = Progress {
            protocol: protocol.name().to_owned(),
            direction: only_direction,
            ..Progress::default()
        };
        let _progress = self.start_progress(shown);

        self.transfers.running = Some(Box::new(transfer));
        let outcome = match (mode.replayed_outcome(), direction) {
            (Some(Ok(())), _) => self.replay_transfer(direction).await,
            (Some(failed), _) => failed,
            (None, Direction::Send) => protocol.send(self).await,
            (None, Direction::Receive) => protocol.receive(self).await,
        };
        let outcome = self.close_unfinished_files(outcome).await;
        let reports =
            self.transfers.running.take().map(|transfer| transfer.reports).unwrap_or_default();

        mode.summarise(&self.summary(protocol.name(), only_direction, &reports), outcome.is_ok());
        let files =
            reports.iter().map(Report::to_value).collect::<Result<Vec<_>>>().and_then(List::of);
        outcome.and(files.map(|files| self.set_builtin(Builtin::Files, files)))
    }

    /// Reports every file as sent without sending it. A transcript holds none of a transfer's
    /// bytes, so a replay transfers none.
    async fn replay_transfer(&mut self, direction: Direction) -> Result<()> {
        while direction == Direction::Send
            && let Some(Outbound { path, name, info }) = self.fnext().await?
        {
            let report = Report {
                name,
                path,
                size: Some(info.size),
                bytes: info.size,
                outcome: Some(Outcome::Complete),
                opened: None,
            };
            self.transfers.session(direction)?.reports.push(report);
        }
        Ok(())
    }

    /// Fails the files that the protocol left open, and determines why the transfer ended.
    async fn close_unfinished_files(&mut self, outcome: Result<()>) -> Result<()> {
        let interruption =
            self.transfers.running.as_ref().and_then(|transfer| transfer.interruption.as_ref());
        let mut cause = interruption.map(|interruption| interruption.failure.clone());
        let files = self.transfers.files.in_transfer();
        let open: Vec<_> =
            files.map(|(file, report)| (file, self.displayable(&report.name))).collect();
        if cause.is_none() {
            cause = outcome.err().map(|failure| match open.first() {
                // The host's own errors already name their file.
                Some((_, name)) if failure.fault() != Fault::Failed => failure.about(name),
                _ => failure,
            });
            cause = cause.map(as_transfer_failure);
        }
        for (file, name) in open {
            let failure = cause.get_or_insert_with(|| {
                Fault::Transfer.because(format!("{name} was left unfinished"))
            });
            // This returns the same error, or a later one from a hook.
            self.close_file(file, Err(failure.clone())).await.ok();
        }
        cause.map_or(Ok(()), Err)
    }

    fn summary(&self, protocol: &str, direction: Option<Direction>, reports: &[Report]) -> String {
        let complete: Vec<_> =
            reports.iter().filter(|file| file.outcome == Some(Outcome::Complete)).collect();
        let mut names: Vec<_> = complete
            .iter()
            .take(SUMMARISED_FILES)
            .map(|file| self.displayable(&file.name))
            .collect();
        match complete.len() - names.len() {
            0 if complete.is_empty() => names.push("nothing".to_owned()),
            0 => {}
            more => names.push(format!("and {more} more")),
        }
        let verb = match direction {
            Some(Direction::Send) => "sent",
            Some(Direction::Receive) => "received",
            None => "exchanged",
        };
        format!("{protocol} {verb} {}", names.join(", "))
    }
}

/// Turns a general error or a timeout into `TRANSFER`. Other faults, such as a lost line or an
/// abort, are kept.
pub(super) fn as_transfer_failure(failure: Failure) -> Failure {
    match failure.fault() {
        Fault::Failed | Fault::Timeout => Fault::Transfer.because(failure.message()),
        _ => failure,
    }
}

/// Checks that a script's name for a file stays inside `dir`, because the name may come from a
/// caller.
fn name_within(dir: &Path, name: &[u8]) -> Result<SafeName> {
    let path = Path::new(OsStr::from_bytes(name));
    let path = path.strip_prefix(dir).unwrap_or(path);
    let descends =
        path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    if !descends || path.file_name().is_none() {
        let message = format!(
            "{} is not a name within the folder for received files: choose that with dir=",
            quoted(name)
        );
        return Err(Fault::Failed.because(message));
    }
    Ok(SafeName::new(path.as_os_str().as_bytes(), true))
}
