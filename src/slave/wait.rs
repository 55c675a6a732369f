//! The wait loop. A waiting slave serves its public port, and reacts to stops, aborts and
//! deadlines.

use std::convert::Infallible;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::{Pin, pin};
use std::task::Poll;

use super::inbox::mailbox::PendingRequest;
use super::vm::budget::Budget;
use super::vm::interrupts::AbortMode;
use super::{Label, RestartState, State, Wpi};
use crate::base::escape::quoted_tail;
use crate::base::fault::{Failure, Fault, Result};
use crate::base::time::{Deadline, Time};
use crate::line::Call;

/// The subroutine that `OnMessage` names.
struct MessageHandler(Option<Label>);

/// Why an ordinary wait left the wait loop before its work was done.
enum Pause {
    /// The program or slave that is being waited for has sent a request.
    Callback(Box<PendingRequest>),
    Return,
    Failed(Failure),
}

impl Wpi {
    /// The loop in which every wait of a slave runs.
    ///
    /// `check` is called before the first wait, and again whenever the mailbox is notified or the
    /// deadline that it returned passes. It serves the public port, and either breaks out of the
    /// loop or returns the next deadline. The loop continues with the output of `work`.
    pub(super) async fn wait_loop<T, Reason>(
        &mut self,
        mut work: Pin<&mut impl Future<Output = T>>,
        mut check: impl FnMut(&mut Self) -> ControlFlow<Reason, Deadline>,
    ) -> ControlFlow<Reason, T> {
        loop {
            let deadline = check(self)?;
            tokio::select! {
                biased;
                outcome = &mut work => return Continue(outcome),
                () = self.slave.mailbox().notified() => {}
                () = deadline.passed() => {}
            }
        }
    }

    /// Waits for `work`. A stop, an abort or a `Deadline` drops it and is returned as the error.
    pub(crate) async fn wait<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let mut work = pin!(work);
        loop {
            if let Some(outcome) = self.wait_unless(|_| false, work.as_mut()).await? {
                return Ok(outcome);
            }
        }
    }

    /// Waits for `work`, and ignores stops, aborts and deadlines. `work` must finish on its own.
    pub(crate) async fn wait_uninterruptibly<T>(&mut self, work: impl Future<Output = T>) -> T {
        let check = |wpi: &mut Self| {
            wpi.serve_immediate();
            Continue::<Infallible, _>(Deadline::Never)
        };
        let Continue(outcome) = self.wait_loop(pin!(work), check).await;
        outcome
    }

    /// Waits as an idle slave, which runs any request. Returns `None` if `work` was dropped to run
    /// one; the caller should then start it again.
    pub(crate) async fn idle<T>(&mut self, work: impl Future<Output = T>) -> Result<Option<T>> {
        self.idle_unless(|_| false, work).await
    }

    /// Like [`Self::idle`], but also returns `None` after an immediate request.
    pub(crate) async fn idle_until_request<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let served = self.inbox.immediate_count;
        self.idle_unless(|wpi| wpi.inbox.immediate_count != served, work).await
    }

    async fn idle_unless<T>(
        &mut self,
        is_interrupted: impl Fn(&Self) -> bool,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        if !self.is_at_top_level() {
            return self.wait_unless(is_interrupted, work).await;
        }
        self.slave.show(|activity| activity.state = State::Idle);
        let should_return = |wpi: &Self| {
            wpi.slave.mailbox().has_sequential_request()
                || wpi.should_restart()
                || is_interrupted(wpi)
        };
        let outcome = self.wait_unless(should_return, work).await?;
        if outcome.is_some() {
            self.slave.show(|activity| activity.state = State::Waiting);
        } else if let Some(pending) = self.slave.mailbox().take_request(|_| true) {
            self.serve(pending).await?;
        } else if self.should_restart() {
            self.slave.stop_for_restart();
        }
        Ok(outcome)
    }

    /// Waits for the far end. Returns `None` if `work` was dropped to run the `OnMessage`
    /// subroutine; the caller should then start it again.
    pub(crate) async fn wait_for_far_end<T>(
        &mut self,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let Some(MessageHandler(Some(handler))) = self.vm.rules().next() else {
            return self.wait(work).await.map(Some);
        };
        let handler = handler.clone();
        let outcome = self.wait_unless(|wpi| wpi.slave.mailbox().queued() > 0, work).await?;
        if outcome.is_none() {
            Box::pin(self.pass_message_to(&handler)).await?;
        }
        Ok(outcome)
    }

    /// Returns a future that is ready once the mailbox has a message. It registers no waker, so it
    /// works only inside this slave's wait loop.
    pub(crate) fn message_arrived(&self) -> impl Future<Output = ()> + use<> {
        let slave = self.slave.clone();
        std::future::poll_fn(
            move |_| if slave.queued() > 0 { Poll::Ready(()) } else { Poll::Pending },
        )
    }

    /// Waits as an idle slave for the future that `start` returns, and restarts it after each
    /// request.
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
        let floor = self.vm.context.len();
        // This keeps a wait inside the subroutine from calling it again.
        self.hold(MessageHandler(None))?;
        let saved = self.vm.variables.save_builtins();
        let outcome = self.call(handler, self.slave.mailbox().pull()).await.map(drop);
        self.vm.variables.restore_builtins(saved);
        self.unwind_to(floor, outcome).await
    }

    pub(crate) async fn sleep(&mut self, time: Time) -> Result<()> {
        // Tokio's timer would round a zero sleep up to a millisecond.
        if time == Time::seconds(0) {
            self.wait(async {}).await
        } else {
            self.wait(time.deadline().passed()).await
        }
    }

    /// Like [`Self::wait`], but returns `None` as soon as `should_return` is true.
    pub(super) async fn wait_unless<T>(
        &mut self,
        should_return: impl Fn(&Self) -> bool,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let mut work = pin!(work);
        let mut check = |wpi: &mut Self| {
            if let Some(request) = wpi.take_callback() {
                return Break(Pause::Callback(Box::new(request)));
            }
            wpi.serve_immediate();
            match wpi.check_cancelled().and_then(|()| wpi.check_abort()) {
                Err(failure) => Break(Pause::Failed(failure)),
                Ok(_) if should_return(wpi) => Break(Pause::Return),
                Ok(abort_due) => Continue(abort_due.min(wpi.vm.interrupts.limit.at)),
            }
        };
        loop {
            let request = match self.wait_loop(work.as_mut(), &mut check).await {
                Continue(outcome) => return Ok(Some(outcome)),
                Break(Pause::Callback(request)) => request,
                Break(Pause::Return) => return Ok(None),
                Break(Pause::Failed(failure)) => return Err(failure),
            };
            self.serve_callback(*request).await?;
        }
    }

    /// Yields to other slaves, serves immediate requests, and waits for printed output to drain.
    pub(crate) async fn yield_now(&mut self) -> Result<()> {
        tokio::task::yield_now().await;
        self.vm.budget = Budget::new();
        self.serve_immediate();
        self.check_cancelled()?;
        if self.vm.interrupts.abort_mode != AbortMode::Immediate {
            self.check_abort()?;
        }
        Box::pin(self.await_output_room()).await
    }

    /// Returns the reason why the current work should stop, if there is one. An abort is reported
    /// once.
    pub(crate) fn interruption(&mut self) -> Option<Failure> {
        let abort = self.vm.interrupts.take_abort(self.slave.mailbox().take_abort());
        self.check_cancelled().err().or(abort)
    }

    fn check_abort(&mut self) -> Result<Deadline> {
        self.vm.interrupts.check_abort(self.slave.mailbox().take_abort())
    }

    /// Discards an abort that arrived while the slave was not waiting, because an abort applies
    /// only to the wait in progress.
    pub(super) fn forget_stale_abort(&mut self) {
        if self.vm.runs == 1 && self.vm.interrupts.abort_mode == AbortMode::Immediate {
            self.slave.mailbox().take_abort();
        }
    }

    /// Fails if the slave has been stopped or a deadline has passed.
    pub(super) fn check_cancelled(&self) -> Result<()> {
        match self.cancellation() {
            Some(reason) => Err(Fault::Aborted.because(reason)),
            None if self.vm.interrupts.limit.has_passed() => Err(self.deadline_error()),
            None => Ok(()),
        }
    }

    pub(super) fn cancellation(&self) -> Option<&'static str> {
        if !self.vm.interrupts.cleaning_up
            && (self.slave.mailbox().is_stopping() || self.vm.exit.is_some())
        {
            return Some("stopped");
        }
        self.vm.interrupts.is_request_cancelled().then_some("the sender cancelled the command")
    }

    fn deadline_error(&self) -> Failure {
        let failure = self.vm.interrupts.limit.error();
        match self.lines.current().line() {
            Some(line) => {
                failure.with_detail(format!("last seen: {}", quoted_tail(&line.recent())))
            }
            None => failure,
        }
    }

    /// Whether the script itself is running, rather than a hook, a clean-up or a request.
    pub(super) fn is_at_top_level(&self) -> bool {
        self.vm.runs == 1
            && !self.vm.interrupts.cleaning_up
            && self.vm.interrupts.request_cancellations.is_empty()
    }

    /// Whether a reload has changed this slave, and no call would be dropped by restarting it.
    pub(super) fn should_restart(&self) -> bool {
        self.slave.restart_state() == RestartState::WhenIdle
            && self.is_at_top_level()
            && self
                .lines
                .all()
                .iter()
                .flat_map(|slot| slot.line())
                .all(|line| line.call() != Call::Up)
    }
}
