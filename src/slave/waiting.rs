//! How a slave waits: it serves its public port meanwhile, and heeds stops, aborts and deadlines.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use super::context::Cleanup;
use super::interpreter::BUDGET;
use super::{Label, Retirement, State, Wpi};
use crate::base::escape::quoted_tail;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::Call;

/// How long an abort waits for a protocol to notice it.
const ABORT_DELAY: Time = Time::seconds(2);

/// What may cut the running code short.
#[derive(Default)]
pub(super) struct Bounds {
    pub limit: Limit,
    pub patience: Patience,
    /// For each told command in progress, whether its teller has given up.
    pub tellers_gone: Vec<Arc<AtomicBool>>,
    pub cleaning_up: bool,
    /// Where on the context stack the rules in force begin.
    pub rules_from: usize,
}

impl Bounds {
    pub fn for_cleanup(rules_from: usize) -> Self {
        let limit = Limit { is_cleanup: true, ..Limit::after(Cleanup::TIME.into()) };
        Self { limit, cleaning_up: true, rules_from, ..Self::default() }
    }
}

/// The earliest `Deadline` of the open scopes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Limit {
    pub at: Deadline,
    length: Time,
    is_cleanup: bool,
}

impl Limit {
    pub fn after(length: Time) -> Self {
        Self { at: length.deadline(), length, is_cleanup: false }
    }

    pub fn has_passed(self) -> bool {
        self.at.has_passed()
    }
}

impl Default for Limit {
    fn default() -> Self {
        Self::after(Time::Forever)
    }
}

/// How an abort is met.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Patience {
    #[default]
    None,
    Granted,
    /// One has come, and strikes then.
    Until(Deadline),
}

/// The subroutine that `OnMessage` names.
struct MessageHandler(Option<Label>);

impl Wpi {
    /// Waits for `work`. A stop, an abort or a `Deadline` drops it, and is the failure.
    pub(crate) async fn wait<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let mut work = pin!(work);
        loop {
            if let Some(outcome) = self.wait_unless(|_| false, work.as_mut()).await? {
                return Ok(outcome);
            }
        }
    }

    /// Waits for `work`, whatever is asked of the slave meanwhile. It must be bounded by itself.
    pub(crate) async fn wait_regardless<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            self.serve_immediate();
            tokio::select! {
                biased;
                outcome = &mut work => return outcome,
                () = self.slave.mailbox().rung() => {}
            }
        }
    }

    /// Waits as an idle slave. `None` means that `work` was dropped for a told command, which has
    /// now run: start it again.
    pub(crate) async fn idle<T>(&mut self, work: impl Future<Output = T>) -> Result<Option<T>> {
        self.idle_unless(|_| false, work).await
    }

    /// Like [`Self::idle`], but an immediate command ends it too.
    pub(crate) async fn idle_until_told<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let served = self.served_at_once;
        self.idle_unless(|wpi| wpi.served_at_once != served, work).await
    }

    async fn idle_unless<T>(
        &mut self,
        is_stirred: impl Fn(&Self) -> bool,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        if !self.is_at_top() {
            return self.wait_unless(is_stirred, work).await;
        }
        self.slave.show(|activity| activity.state = State::Idle);
        let is_wanted =
            |wpi: &Self| wpi.slave.mailbox().has_told() || wpi.may_retire() || is_stirred(wpi);
        let outcome = self.wait_unless(is_wanted, work).await?;
        if outcome.is_some() {
            self.slave.show(|activity| activity.state = State::Waiting);
        } else if let Some(told) = self.slave.mailbox().take_told(|_| true) {
            self.serve(told).await?;
        } else if self.may_retire() {
            self.slave.retire_now();
        }
        Ok(outcome)
    }

    /// Waits for the far end. `None` means that `work` was dropped for the `OnMessage` subroutine,
    /// which has now run: start it again.
    pub(crate) async fn converse<T>(&mut self, work: impl Future<Output = T>) -> Result<Option<T>> {
        let Some(MessageHandler(Some(handler))) = self.rules().next() else {
            return self.wait(work).await.map(Some);
        };
        let handler = handler.clone();
        let outcome = self.wait_unless(|wpi| wpi.slave.mailbox().queued() > 0, work).await?;
        if outcome.is_none() {
            Box::pin(self.pass_message_to(&handler)).await?;
        }
        Ok(outcome)
    }

    /// Ready once a message is in the queue. Only this slave's own waits notice that.
    pub(crate) fn message_arrived(&self) -> impl Future<Output = ()> + use<> {
        let slave = self.slave.clone();
        std::future::poll_fn(
            move |_| if slave.queued() > 0 { Poll::Ready(()) } else { Poll::Pending },
        )
    }

    /// Waits as an idle slave for what `start` begins, and begins it again after each told command.
    pub(crate) async fn idle_for<Work: Future>(
        &mut self,
        start: impl Fn(&Self) -> Work,
    ) -> Result<Work::Output> {
        loop {
            if let Some(outcome) = self.idle(start(self)).await? {
                return Ok(outcome);
            }
        }
    }

    pub(crate) fn on_message(&mut self, handler: Label) -> Result<()> {
        self.hold(MessageHandler(Some(handler)))
    }

    async fn pass_message_to(&mut self, handler: &Label) -> Result<()> {
        let floor = self.context.len();
        // So that a wait within the subroutine does not call it again.
        self.hold(MessageHandler(None))?;
        let saved = self.variables.save_builtins();
        let outcome = self.call(handler, self.slave.mailbox().pull()).await.map(drop);
        self.variables.restore_builtins(saved);
        self.unwind_to(floor, outcome).await
    }

    pub(crate) async fn sleep(&mut self, time: Time) -> Result<()> {
        // The timer would round nothing up to a millisecond.
        if time == Time::seconds(0) {
            self.wait(async {}).await
        } else {
            self.wait(time.deadline().passed()).await
        }
    }

    /// Like [`Self::wait`], but gives up with `None` as soon as `is_wanted` holds.
    pub(super) async fn wait_unless<T>(
        &mut self,
        is_wanted: impl Fn(&Self) -> bool,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let mut work = pin!(work);
        loop {
            while let Some(told) = self.take_told_by_guest() {
                self.serve_guest(told).await?;
            }
            self.serve_immediate();
            self.check_going()?;
            let alarm = self.check_abort()?.min(self.bounds.limit.at);
            if is_wanted(self) {
                return Ok(None);
            }
            tokio::select! {
                biased;
                outcome = &mut work => return Ok(Some(outcome)),
                () = self.slave.mailbox().rung() => {}
                () = alarm.passed() => {}
            }
        }
    }

    /// Lets other slaves run, serves the public port, and lets printed output catch up.
    pub(crate) async fn breathe(&mut self) -> Result<()> {
        self.budget = BUDGET;
        tokio::task::yield_now().await;
        self.serve_immediate();
        self.check_going()?;
        if self.bounds.patience != Patience::None {
            self.check_abort()?;
        }
        Box::pin(self.await_output_room()).await
    }

    /// Why the present work should be given up, if it should. An abort is reported once.
    pub(crate) fn interruption(&mut self) -> Option<Failure> {
        let delayed = matches!(self.bounds.patience, Patience::Until(_));
        self.bounds.patience = self.bounds.patience.min(Patience::Granted);
        let aborted = self.slave.mailbox().take_abort() || delayed;
        self.check_going().err().or_else(|| aborted.then(abort))
    }

    /// Fails for an abort that is due, and otherwise says when to look again.
    fn check_abort(&mut self) -> Result<Deadline> {
        let asked = self.slave.mailbox().take_abort();
        match self.bounds.patience {
            Patience::None if asked => Err(abort()),
            Patience::Granted if asked => {
                let due = ABORT_DELAY.deadline();
                self.bounds.patience = Patience::Until(due);
                Ok(due)
            }
            Patience::Until(due) if due.has_passed() => {
                self.bounds.patience = Patience::Granted;
                Err(abort())
            }
            Patience::Until(due) => Ok(due),
            Patience::None | Patience::Granted => Ok(Deadline::Never),
        }
    }

    /// An abort is for the wait in progress, and none was.
    pub(super) fn forget_stale_abort(&mut self) {
        if self.runs == 1 && self.bounds.patience == Patience::None {
            self.slave.mailbox().take_abort();
        }
    }

    /// Fails if the slave is to stop, or a deadline has passed.
    pub(super) fn check_going(&self) -> Result<()> {
        match self.cancellation() {
            Some(reason) => Err(Fault::Aborted.because(reason)),
            None if self.bounds.limit.has_passed() => Err(self.out_of_time()),
            None => Ok(()),
        }
    }

    pub(super) fn cancellation(&self) -> Option<&'static str> {
        if !self.bounds.cleaning_up && (self.slave.mailbox().is_stopping() || self.exit.is_some()) {
            return Some("stopped");
        }
        let abandoned = self.bounds.tellers_gone.iter().any(|gone| gone.load(Ordering::Relaxed));
        abandoned.then_some("the teller gave up")
    }

    fn out_of_time(&self) -> Failure {
        let Limit { length, is_cleanup, .. } = self.bounds.limit;
        let mut message = match is_cleanup {
            true => format!("a deferred command has only {length}"),
            false => format!("the Deadline of {length} has passed"),
        };
        if let Some(line) = &self.line {
            message += &format!("; last seen: {}", quoted_tail(&line.recent()));
        }
        Fault::Timeout.because(message)
    }

    /// Whether the script itself is running, and not a hook, a clean-up or a told command.
    pub(super) fn is_at_top(&self) -> bool {
        self.runs == 1 && !self.bounds.cleaning_up && self.bounds.tellers_gone.is_empty()
    }

    /// A slave that a reload has changed ends when no call depends on it.
    pub(super) fn may_retire(&self) -> bool {
        self.slave.retirement() == Retirement::WhenIdle
            && self.is_at_top()
            && self.line.as_ref().is_none_or(|line| line.call() != Call::Up)
    }
}

fn abort() -> Failure {
    Fault::Aborted.because("aborted")
}
