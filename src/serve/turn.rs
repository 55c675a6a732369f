//! A client's turn at its port: taking it, carrying out requests, and undoing their effects.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::Session;
use super::session::{Job, Request};
use crate::base::blocking;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::settings::Settings;

use crate::line::{ClientState, Levels, Line};
use crate::transport::{OutputSignal, no_modem_lines};

/// How long a client that has left still waits for its turn, or for a line that takes no output.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a client must have been idle before it yields to a borrower.
const IDLE_TIME: Duration = Duration::from_secs(1);

/// Carries out a client's requests until it has left.
pub(super) async fn carry_out(session: &Session, mut jobs: mpsc::Receiver<Job>) {
    let settings = session.client.config.settings;
    let mut worker =
        Worker { session, turn: None, settings, levels: Levels::default(), wants_turn: false };
    while let Some((request, done)) = worker.next_job(&mut jobs).await {
        match worker.unless_abandoned(&request).await {
            Some(Ok(())) => {}
            // Tools set DTR and RTS as a matter of course, and would fail without a reply.
            Some(Err(failure)) if failure.message().contains(no_modem_lines().message()) => {}
            Some(Err(failure)) => session.warn(failure),
            None => {
                let queued =
                    std::iter::from_fn(|| jobs.try_recv().ok()).map(|(request, _)| request);
                let lengths = [request].into_iter().chain(queued).map(|request| match request {
                    Request::Send(bytes) => bytes.len(),
                    _ => 0,
                });
                if let count @ 1.. = lengths.sum::<usize>() {
                    session.warn(format!(
                        "it left before up to {count} bytes of its input could be sent"
                    ));
                }
                return;
            }
        }
        done.map(|done| done.send(worker.settings));
    }
}

struct Worker<'s> {
    session: &'s Session,
    turn: Option<Turn<'s>>,
    /// What the client has chosen. It is applied again after the device has been away.
    settings: Settings,
    levels: Levels,
    /// Whether the client's last turn was cut short, so that it needs another without asking.
    wants_turn: bool,
}

impl Worker<'_> {
    /// Waits for a request, and meanwhile looks after the turn. Returns `None` if the client has
    /// left.
    async fn next_job(&mut self, jobs: &mut mpsc::Receiver<Job>) -> Option<Job> {
        loop {
            let session = self.session;
            let Some(Turn { line, .. }) = &self.turn else {
                let wants_turn = self.wants_turn;
                tokio::select! {
                    biased;
                    job = jobs.recv() => return job,
                    taken = self.line(), if wants_turn => taken.err().into_iter().for_each(|failure| session.warn(failure)),
                }
                continue;
            };
            let wanted_by_borrower = async {
                sleep(IDLE_TIME).await;
                session.client.until_borrower_waits().await;
            };
            self.wants_turn = tokio::select! {
                biased;
                job = jobs.recv() => return job,
                _ = line.ended() => true,
                () = wanted_by_borrower, if session.yields_to_borrowers => {
                    self.settings != session.client.config.settings || self.levels != Levels::default()
                }
            };
            self.turn = None;
        }
    }

    /// Carries out a request. Returns `None` if the client has left, and the request is stuck.
    async fn unless_abandoned(&mut self, request: &Request) -> Option<Result<()>> {
        let session = self.session;
        let bytes_out = || session.client.log.bytes_out.load(std::sync::atomic::Ordering::Relaxed);

        let mut work = std::pin::pin!(self.apply(request));
        if let Some(outcome) = session.left.run_until_cancelled(&mut work).await {
            return Some(outcome);
        }
        loop {
            let before = bytes_out();
            match timeout(PATIENCE, &mut work).await {
                Ok(outcome) => return Some(outcome),
                Err(_) if bytes_out() != before && session.client.is_holding() => {}
                Err(_) => return None,
            }
        }
    }

    async fn apply(&mut self, request: &Request) -> Result<()> {
        if let Request::CatchUp = request {
            return Ok(());
        }
        let line = self.line().await?;
        match *request {
            Request::Send(ref bytes) => line.send_keys(bytes).await,
            Request::Configure(settings) => {
                line.set_serial(settings).await.inspect(|()| self.settings = settings)
            }
            Request::SetLevels(levels) => {
                line.drain().await?;
                line.set_levels(levels).await.inspect(|()| self.levels = levels.or(self.levels))
            }
            Request::SetBreak(on) => {
                line.drain().await?;
                self.turn.iter_mut().for_each(|turn| turn.is_breaking = on);
                line.set_break(on).await
            }
            Request::SendBreak => line.send_break(Line::BREAK_TIME).await,
            Request::CatchUp => Ok(()),
        }
    }

    /// Returns the line, after waiting for a turn if the client has none or has lost the device.
    async fn line(&mut self) -> Result<Line> {
        if let Some(Turn { line, .. }) = self.turn.as_ref().filter(|turn| !turn.line.has_ended()) {
            return Ok(line.clone());
        }
        (self.turn, self.wants_turn) = (None, true);
        let acquired = self.session.client.acquire().await;
        let line = acquired.inspect_err(|_| self.wants_turn = false)?;
        let turn = Turn::begin(self.session, line.clone());
        let restored = async {
            line.connect().await?;
            line.set_serial(self.settings).await?;
            line.set_levels(self.levels).await
        };
        // The request that needs the line still goes ahead, as all later ones would.
        if let Err(failure) = restored.await {
            self.session.warn(failure);
        }
        (self.turn, self.wants_turn) = (Some(turn), false);
        Ok(line)
    }
}

/// A client's hold on the line. Dropping it undoes what the client has changed, and hands the port
/// on.
struct Turn<'s> {
    session: &'s Session,
    line: Line,
    levels_before: Levels,
    is_breaking: bool,
}

impl<'s> Turn<'s> {
    fn begin(session: &'s Session, line: Line) -> Self {
        session.begin_reading(&line);
        Self { session, levels_before: line.levels(), line, is_breaking: false }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.session.end_reading();
        self.session.client.set_state(ClientState::Watching);
        let (line, before, is_breaking) = (self.line.clone(), self.levels_before, self.is_breaking);
        blocking::detach(async move {
            let undone = undo(&line, before, is_breaking).await;
            let failures = [undone.err(), line.release().await.err()].into_iter().flatten();
            let is_news = |failure: &Failure| failure.fault() != Fault::Lost;
            failures.filter(is_news).for_each(|failure| tracing::warn!("{failure}"));
        });
    }
}

async fn undo(line: &Line, before: Levels, is_breaking: bool) -> Result<()> {
    if is_breaking {
        line.set_break(false).await?;
    }
    let drained = line.drain().await.inspect_err(|_| line.discard_unsent());
    let both =
        |levels: Levels| [OutputSignal::Dtr, OutputSignal::Rts].map(|signal| levels.is_on(signal));
    if both(line.levels()) != both(before) {
        let [dtr, rts] = both(before).map(Some);
        line.set_levels(Levels { dtr, rts }).await?;
    }
    line.set_serial(line.config().settings).await.and(drained)
}
