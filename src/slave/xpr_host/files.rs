//! Opens and closes a slave's files, and reports each file of a transfer when it ends.

use std::os::unix::ffi::OsStrExt;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::hooks::Hook;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::RECEIVED_FILES;
use crate::slave::Wpi;
use crate::store::history::Event;
use crate::transfer::{Inbound, Meter, OpenFile, Outgoing, Report, SafeName, about_file};
use crate::xpr::{Direction, FileHandle, Offer, Opened, Outbound, Outcome, Update};

impl Wpi {
    /// Closes `file` when the current scope ends, if it is still open then.
    pub(crate) fn close_with_scope(&mut self, file: FileHandle) -> Result<()> {
        let registered = self.on_scope_end(move |wpi| {
            drop(wpi.transfers.files.take(file));
            Box::pin(async { Ok(()) })
        });
        registered.inspect_err(|_| drop(self.transfers.files.take(file)))
    }

    pub(super) async fn open_inbound(&mut self, offer: &Offer) -> Result<Option<Opened>> {
        let transfer = self.transfers.session(Direction::Receive)?;
        if transfer.reports.len() >= RECEIVED_FILES {
            return Err(
                Fault::Transfer.because(format!("a batch may hold at most {RECEIVED_FILES} files"))
            );
        }
        let setup = transfer.setup.clone();
        let name = transfer
            .receiving
            .as_mut()
            .and_then(|receiving| receiving.name.take())
            .unwrap_or_else(|| SafeName::new(&offer.name, setup.policy.uses_paths));
        let path = setup.policy.dir.join(name.path());
        let report = Report {
            name: name.path().as_os_str().as_bytes().into(),
            path,
            size: offer.size,
            opened: Some(Instant::now()),
            ..Report::default()
        };
        let opened = match self.offer_file(Direction::Receive, &report).await {
            Ok(true) => self.wait_uninterruptibly(Inbound::open(&setup.policy, name, offer)).await,
            other => other.map(|_| None),
        };
        match opened {
            Ok(Some(inbound)) => {
                let held = inbound.held;
                Ok(Some(self.transfers.files.insert(OpenFile::Inbound(inbound, report), held)))
            }
            other => {
                self.report_unopened(
                    Direction::Receive,
                    Report { path: "".into(), ..report },
                    other.err(),
                )
                .await
            }
        }
    }

    pub(super) async fn open_outbound(&mut self, outbound: &Outbound) -> Result<Option<Opened>> {
        let sending = self.transfers.session(Direction::Send)?.sending.as_mut();
        let item = sending.and_then(|sending| sending.take(outbound));
        let item = item.ok_or_else(|| about_file(&outbound.path, "it is not in the batch"))?;
        let Outbound { name, path, info } = outbound.clone();
        let (size, opened) = (Some(info.size), Some(Instant::now()));
        let report = Report { name, path, size, opened, ..Report::default() };
        let opened = match self.offer_file(Direction::Send, &report).await {
            Ok(true) => self.wait_uninterruptibly(Outgoing::open(item)).await.map(Some),
            other => other.map(|_| None),
        };
        match opened {
            Ok(Some(outgoing)) => {
                let length = outgoing.length;
                let report = Report { size: Some(length), ..report };
                Ok(Some(self.transfers.files.insert(OpenFile::Outbound(outgoing, report), length)))
            }
            other => self.report_unopened(Direction::Send, report, other.err()).await,
        }
    }

    async fn offer_file(&mut self, direction: Direction, file: &Report) -> Result<bool> {
        self.show_file(&file.name, file.size);
        self.call_hook(Hook::Before(direction), file).await
    }

    /// Reports a file that was never opened: as failed if there is an error, and otherwise as
    /// skipped.
    async fn report_unopened(
        &mut self,
        direction: Direction,
        file: Report,
        failure: Option<Failure>,
    ) -> Result<Option<Opened>> {
        self.report_file(direction, file, failure.map_or(Ok(Outcome::Skipped), Err))
            .await
            .map(|()| None)
    }

    /// Closes a file, with the protocol's outcome or with the error that left the file open.
    pub(super) async fn close_file(
        &mut self,
        file: FileHandle,
        outcome: Result<Outcome>,
    ) -> Result<()> {
        let mut sent = Vec::new();
        let closed = self.close_and_report(file, outcome, &mut sent).await;
        self.settle(sent).await.and(closed)
    }

    /// Closes all of `files`, even after an error, and lets them share their waits for the disk.
    pub(super) async fn close_files(
        &mut self,
        files: &[(FileHandle, Outcome, Update<'_>)],
    ) -> Result<()> {
        let complete = files.iter().filter(|(_, outcome, _)| *outcome == Outcome::Complete);
        let mut taken: Vec<_> = complete
            .filter_map(|(file, ..)| Some((*file, self.transfers.files.take(*file).ok()?)))
            .collect();
        let received = taken.iter_mut().filter_map(|(_, open)| match &mut **open {
            OpenFile::Inbound(inbound, _) => Some(inbound),
            _ => None,
        });
        self.wait_uninterruptibly(Inbound::publish_all(received.collect())).await;
        taken.into_iter().for_each(|(file, open)| self.transfers.files.put_back(file, open));

        let (mut sent, mut closed) = (Vec::new(), Ok(()));
        for (file, outcome, update) in files {
            self.show_update(update);
            closed = closed.and(self.close_and_report(*file, Ok(*outcome), &mut sent).await);
        }
        self.settle(sent).await.and(closed)
    }

    /// Closes a file. One that the peer has confirmed or declined is added to `sent`, and is
    /// settled only after its hook has run, because that may delete it.
    async fn close_and_report(
        &mut self,
        file: FileHandle,
        outcome: Result<Outcome>,
        sent: &mut Vec<(Outgoing, Outcome)>,
    ) -> Result<()> {
        let reached = self.transfers.meter.map_or(0, |meter| meter.bytes);
        match *self.transfers.files.take(file)? {
            OpenFile::Plain(_) => Ok(()),
            OpenFile::Inbound(inbound, mut report) => {
                let outcome = self.wait_uninterruptibly(inbound.close(outcome, &mut report)).await;
                self.report_file(Direction::Receive, report, outcome).await
            }
            OpenFile::Outbound(outgoing, mut report) => {
                let is_complete = outcome == Ok(Outcome::Complete);
                report.bytes = if is_complete { reached.max(outgoing.length) } else { reached };
                if let Ok(verdict @ (Outcome::Complete | Outcome::Skipped)) = outcome {
                    sent.push((outgoing, verdict));
                }
                self.report_file(Direction::Send, report, outcome).await
            }
        }
    }

    /// Acts on the peer's verdicts: it updates the queue, and deletes what is to be deleted.
    async fn settle(&mut self, sent: Vec<(Outgoing, Outcome)>) -> Result<()> {
        if sent.is_empty() {
            return Ok(());
        }
        let deletes = self.transfers.session(Direction::Send)?.setup.policy.deletes_sent;
        let settling = sent.into_iter().map(async |(outgoing, verdict)| match verdict {
            Outcome::Complete => outgoing.delivered(deletes).await,
            _ => outgoing.declined().await,
        });
        let settling = join_all(settling);
        self.wait_uninterruptibly(settling).await.into_iter().collect()
    }

    /// Reports how a file ended to `FILES`, the log, the history and the hook.
    async fn report_file(
        &mut self,
        direction: Direction,
        mut file: Report,
        outcome: Result<Outcome>,
    ) -> Result<()> {
        let unfinished = || Fault::Transfer.because("the file was not transferred completely");
        let failure =
            outcome.clone().err().or_else(|| (outcome == Ok(Outcome::Failed)).then(unfinished));
        file.outcome = Some(outcome.clone().unwrap_or(Outcome::Failed));
        let name = self.displayable(&file.name);
        let meter = Meter { bytes: file.bytes, ..self.transfers.meter.unwrap_or_else(Meter::new) };
        let Some(transfer) = &mut self.transfers.running else { return outcome.map(drop) };
        transfer.reports.push(file.clone());
        let protocol = transfer.setup.protocol.name().to_owned();
        let (bytes, errors, skipped) =
            (meter.transferred(), meter.error_count(), outcome == Ok(Outcome::Skipped));
        // A user who is watching the slave's output can see `FILES` instead, but could
        // overlook that a file is missing.
        if skipped || !self.output.is_stream() {
            tracing::info!("{protocol}: {} {name} ({bytes} bytes)", file.outcome_verb(direction));
        }
        let event = Event::File { direction, name, protocol, bytes, errors, skipped };
        self.record(
            event,
            file.opened.unwrap_or(meter.started).elapsed(),
            failure.map(super::run::as_transfer_failure).as_ref(),
        );
        let hooked = self.call_hook(Hook::After(direction), &file).await;
        outcome.and(hooked).map(drop)
    }
}
