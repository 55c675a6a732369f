//! The table of open files, and what happens as each file of a transfer is opened and closed.

use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::disk::about_file;
use super::hooks::Hook;
use super::inbound::{Inbound, SafeName};
use super::outbound::Outgoing;
use super::plain::Plain;
use super::progress::Meter;
use super::report::Report;
use super::stream::Stream;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::RECEIVED_FILES;
use crate::slave::{Output, Wpi};
use crate::store::history::Event;
use crate::xpr::{Direction, FileHandle, Offer, Opened, Outbound, Outcome};

/// Shared by all slaves, so that a handle that is passed to another names nothing there.
static NEXT_HANDLE: AtomicU64 = AtomicU64::new(1);

pub(super) enum OpenFile {
    Plain(Plain),
    Inbound(Inbound, Report),
    Outbound(Outgoing, Report),
}

impl OpenFile {
    pub fn stream(&mut self) -> &mut Stream {
        match self {
            Self::Plain(plain) => &mut plain.stream,
            Self::Inbound(inbound, _) => &mut inbound.stream,
            Self::Outbound(outgoing, _) => &mut outgoing.stream,
        }
    }

    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        match self {
            Self::Plain(plain) => plain.read(buffer).await,
            _ => self.stream().read(buffer).await,
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Plain(plain) => plain.write(bytes).await,
            Self::Inbound(inbound, _) => inbound.write(bytes).await,
            Self::Outbound(..) => Err(about_file(self.stream().path(), "it is being sent")),
        }
    }

    pub async fn restart(&mut self) -> Result<()> {
        match self {
            Self::Inbound(inbound, _) => inbound.restart().await,
            _ => Err(about_file(self.stream().path(), "it is not being received")),
        }
    }

    /// The file's report, if it is one of a transfer's.
    pub fn report(&self) -> Option<&Report> {
        match self {
            Self::Plain(_) => None,
            Self::Inbound(_, report) | Self::Outbound(_, report) => Some(report),
        }
    }
}

impl Wpi {
    /// Has `file` closed when the present scope ends, unless it is closed before.
    pub(crate) fn close_with_scope(&mut self, file: FileHandle) -> Result<()> {
        let registered = self.on_scope_end(move |wpi| {
            wpi.transfers.files.remove(&file);
            Box::pin(async { Ok(()) })
        });
        registered.inspect_err(|_| drop(self.transfers.files.remove(&file)))
    }

    pub(super) fn enter_file(&mut self, open: OpenFile, length: u64) -> Opened {
        let file = FileHandle(NEXT_HANDLE.fetch_add(1, Ordering::Relaxed));
        self.transfers.files.insert(file, Box::new(open));
        Opened { file, length }
    }

    /// Takes a file out of the table, so that the slave can serve its port while the disk works.
    pub(super) fn take_file(&mut self, file: FileHandle) -> Result<Box<OpenFile>> {
        self.transfers.files.remove(&file).ok_or_else(|| {
            Fault::Script.because(
                "the file is not open: a handle lasts until FClose, or the end of its scope",
            )
        })
    }

    pub(super) async fn open_inbound(&mut self, offer: &Offer) -> Result<Option<Opened>> {
        let transfer = self.transfer(Direction::Receive)?;
        if transfer.reports.len() >= RECEIVED_FILES {
            return Err(
                Fault::Transfer.because(format!("a batch may hold at most {RECEIVED_FILES} files"))
            );
        }
        let setup = transfer.setup.clone();
        let name = transfer
            .name
            .take()
            .unwrap_or_else(|| SafeName::new(&offer.name, setup.policy.uses_paths));
        let path = setup.policy.dir.join(name.path());
        let report = Report {
            name: name.path().as_os_str().as_bytes().into(),
            path,
            size: offer.size,
            ..Report::default()
        };
        let opened = match self.admit_file(Direction::Receive, &report).await {
            Ok(true) => self.wait_regardless(Inbound::open(&setup.policy, name, offer)).await,
            other => other.map(|_| None),
        };
        match opened {
            Ok(Some(inbound)) => {
                let held = inbound.held;
                Ok(Some(self.enter_file(OpenFile::Inbound(inbound, report), held)))
            }
            other => self.pass_over(Report { path: "".into(), ..report }, other.err()).await,
        }
    }

    pub(super) async fn open_outbound(&mut self, outbound: &Outbound) -> Result<Option<Opened>> {
        let sending = self.transfer(Direction::Send)?.sending.as_mut();
        let item = sending.and_then(|sending| sending.take(outbound));
        let item = item.ok_or_else(|| about_file(&outbound.path, "it is not in the batch"))?;
        let Outbound { name, path, info } = outbound.clone();
        let report = Report { name, path, size: Some(info.size), ..Report::default() };
        let opened = match self.admit_file(Direction::Send, &report).await {
            Ok(true) => self.wait_regardless(Outgoing::open(item)).await.map(Some),
            other => other.map(|_| None),
        };
        match opened {
            Ok(Some(outgoing)) => {
                let length = outgoing.length;
                let report = Report { size: Some(length), ..report };
                Ok(Some(self.enter_file(OpenFile::Outbound(outgoing, report), length)))
            }
            other => self.pass_over(report, other.err()).await,
        }
    }

    async fn admit_file(&mut self, direction: Direction, file: &Report) -> Result<bool> {
        self.show_file(&file.name, file.size);
        self.call_hook(Hook::Before(direction), file).await
    }

    /// Concludes a file that was never opened: it has failed, or else it is skipped.
    async fn pass_over(
        &mut self,
        file: Report,
        failure: Option<Failure>,
    ) -> Result<Option<Opened>> {
        self.conclude(file, failure.map_or(Ok(Outcome::Skipped), Err)).await.map(|()| None)
    }

    /// Closes a file with what the protocol says of it, or with the failure that left it open.
    pub(super) async fn close_file(
        &mut self,
        file: FileHandle,
        outcome: Result<Outcome>,
    ) -> Result<()> {
        let reached = self.transfers.meter.map_or(0, |meter| meter.bytes);
        match *self.take_file(file)? {
            OpenFile::Plain(_) => Ok(()),
            OpenFile::Inbound(inbound, mut report) => {
                let outcome = self.wait_regardless(inbound.close(outcome, &mut report)).await;
                self.conclude(report, outcome).await
            }
            OpenFile::Outbound(outgoing, mut report) => {
                let is_whole = outcome == Ok(Outcome::Complete);
                report.bytes = if is_whole { reached.max(outgoing.length) } else { reached };
                // The hook comes first, since the file may be deleted next.
                let concluded = self.conclude(report, outcome.clone()).await;
                let deletes = self.transfer(Direction::Send)?.setup.policy.deletes_sent;
                match outcome {
                    Ok(Outcome::Complete) => {
                        self.wait_regardless(outgoing.delivered(deletes)).await
                    }
                    Ok(Outcome::Skipped) => self.wait_regardless(outgoing.declined()).await,
                    _ => Ok(()),
                }
                .and(concluded)
            }
        }
    }

    /// Tells `FILES`, the log, the history and the hook how a file has ended.
    async fn conclude(&mut self, mut file: Report, outcome: Result<Outcome>) -> Result<()> {
        let unfinished = || Fault::Transfer.because("the file was not moved whole");
        let failure =
            outcome.clone().err().or_else(|| (outcome == Ok(Outcome::Failed)).then(unfinished));
        file.outcome = Some(outcome.clone().unwrap_or(Outcome::Failed));
        let name = self.presentable(&file.name);
        let meter = Meter { bytes: file.bytes, ..self.transfers.meter.unwrap_or_else(Meter::new) };
        let Some(transfer) = &mut self.transfers.running else { return outcome.map(drop) };
        transfer.reports.push(file.clone());
        let (direction, protocol) = (transfer.direction, transfer.setup.protocol.name().to_owned());
        let (bytes, errors, skipped) =
            (meter.moved(), meter.troubles(), outcome == Ok(Outcome::Skipped));
        // Whoever watches a slave's output can see `FILES` instead.
        if !matches!(self.output, Output::Stream(_)) {
            tracing::info!("{protocol}: {} {name} ({bytes} bytes)", file.fate(direction));
        }
        let event = Event::File { direction, name, protocol, bytes, errors, skipped };
        self.record(
            event,
            meter.started.elapsed(),
            failure.map(super::run::as_transfer_failure).as_ref(),
        );
        let hooked = self.call_hook(Hook::After(direction), &file).await;
        outcome.and(hooked).map(drop)
    }
}
