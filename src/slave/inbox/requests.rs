//! Runs the requests that clients, programs and other slaves send to a slave.

use futures_util::future::BoxFuture;

use super::mailbox::PendingRequest;
use crate::base::fault::Result;
use crate::lang::Statement;
use crate::slave::table::command::Action;
use crate::slave::vm::variables::SavedBuiltins;
use crate::slave::{Request, Requester, Response, Slave, Wpi};

/// A program or slave that this slave is waiting for, and that may send commands back.
///
/// Its commands run during that wait. They share one scope, and have their own copy of the built-in
/// variables.
#[derive(Clone, Copy, Debug)]
pub(crate) enum CallbackSource {
    /// This process and its descendants.
    Process(u32),
    Slave(u64),
}

impl CallbackSource {
    fn sent(self, requester: &Requester) -> bool {
        match self {
            Self::Process(id) => requester.ancestry.contains(&id),
            Self::Slave(id) => requester.slave == Some(id),
        }
    }
}

/// The state that [`Wpi::end_callbacks`] restores.
#[must_use]
pub(crate) struct CallbackScope {
    floor: usize,
    builtins: SavedBuiltins,
    outer_source: Option<CallbackSource>,
}

impl Wpi {
    /// Opens a scope in which every wait runs the requests that come from `source`.
    pub(crate) fn accept_callbacks(&mut self, source: CallbackSource) -> CallbackScope {
        let (floor, builtins) = (self.vm.context.len(), self.vm.variables.save_builtins());
        CallbackScope { floor, builtins, outer_source: self.inbox.callback_source.replace(source) }
    }

    /// Closes the callback scope, and restores the script's built-in variables.
    pub(crate) async fn end_callbacks<T>(
        &mut self,
        scope: CallbackScope,
        outcome: Result<T>,
    ) -> Result<T> {
        self.inbox.callback_source = scope.outer_source;
        let outcome = self.unwind_to(scope.floor, outcome).await;
        self.vm.variables.restore_builtins(scope.builtins);
        outcome
    }

    /// Sends a request to `other` and waits for the response. Returns `None` if `timeout` passes
    /// first.
    pub(crate) async fn tell(
        &mut self,
        other: &Slave,
        request: Request,
        timeout: crate::Time,
    ) -> Result<Option<Response>> {
        let requester = Requester {
            slave: Some(self.slave.id()),
            deny: self.deny.clone(),
            ..Requester::default()
        };
        let runtime = self.runtime.clone();
        let response = timeout.deadline().timeout(runtime.tell(other, request, requester));
        let scope = self.accept_callbacks(CallbackSource::Slave(other.id()));
        let outcome = self.wait(response).await;
        self.end_callbacks(scope, outcome).await?.transpose()
    }

    /// Runs a statement in the current scope, for a program that has its own channel to the slave.
    /// What the statement prints becomes the slave's output.
    pub(crate) async fn run_callback(&mut self, statement: Statement) -> Response {
        let shown = self.vm.command;
        self.vm.variables.take_touched();
        let failure = self.execute_statement(statement).await.err();
        self.announce(shown);
        Response { output: Vec::new(), builtins: self.vm.variables.take_touched(), failure }
    }

    pub(in crate::slave) fn take_callback(&self) -> Option<PendingRequest> {
        let source = self.inbox.callback_source?;
        self.slave.mailbox().take_request(|pending| source.sent(&pending.requester))
    }

    /// Runs the pending immediate requests.
    pub(crate) fn serve_immediate(&mut self) {
        for pending in self.slave.mailbox().take_immediate() {
            self.inbox.immediate_count += 1;
            let floor = self.vm.context.len();
            let is_callback =
                self.inbox.callback_source.is_some_and(|source| source.sent(&pending.requester));
            let saved = (!is_callback).then(|| self.vm.variables.save_builtins());
            self.begin_response();
            let outcome = self.run_immediate(pending.request, &pending.requester);
            // The requester may have gone, and then needs no response.
            let _ = pending.reply.send(self.end_response(outcome));
            if let Some(saved) = saved {
                self.vm.variables.restore_builtins(saved);
                // An immediate command can push only held values, which need no unwinding.
                self.vm.context.truncate(floor);
            }
        }
    }

    fn run_immediate(&mut self, request: Request, requester: &Requester) -> Result<()> {
        let runtime = self.runtime.clone();
        let invocation = match request {
            Request::Statement(statement) => self.prepare(statement)?,
            Request::Invocation(invocation) => invocation,
            Request::Inspect(look) => {
                look(self);
                return Ok(());
            }
        };
        self.deny.union(&requester.deny).check(invocation.token, runtime.table())?;
        match &runtime.table().row(invocation.token).action {
            Action::Immediate(run) => run(self, invocation.args),
            _ => Ok(()),
        }
    }

    /// Runs a request in a scope of its own. This fails only if the request has ended the slave.
    pub(in crate::slave) fn serve(&mut self, pending: PendingRequest) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let floor = self.vm.context.len();
            let rules_from = std::mem::replace(&mut self.vm.interrupts.rules_from, floor);
            let saved = self.vm.variables.save_builtins();
            self.respond(pending, Some(floor)).await;
            self.vm.variables.restore_builtins(saved);
            self.vm.interrupts.rules_from = rules_from;
            self.check_cancelled()
        })
    }

    pub(in crate::slave) fn serve_callback(
        &mut self,
        pending: PendingRequest,
    ) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.respond(pending, None).await;
            self.check_cancelled()
        })
    }

    async fn respond(&mut self, pending: PendingRequest, own_scope: Option<usize>) {
        let (shown, source) = (self.vm.command, self.inbox.callback_source.take());
        let deny = self.deny.union(&pending.requester.deny);
        let own_deny = std::mem::replace(&mut self.deny, deny);
        self.vm.interrupts.request_cancellations.push(pending.cancelled);
        self.begin_response();
        let mut outcome = match pending.request {
            Request::Statement(statement) => self.execute_statement(statement).await,
            Request::Invocation(invocation) => self.execute(invocation).await,
            look @ Request::Inspect(_) => self.run_immediate(look, &pending.requester),
        };
        if let Some(floor) = own_scope {
            outcome = self.unwind_to(floor, outcome).await;
        }
        self.vm.interrupts.request_cancellations.pop();
        (self.deny, self.inbox.callback_source) = (own_deny, source);
        self.announce(shown);
        // A requested `Exit` has succeeded, although it unwinds like an error.
        let outcome = if self.vm.exit.is_some() { Ok(()) } else { outcome };
        let _ = pending.reply.send(self.end_response(outcome));
    }

    fn begin_response(&mut self) {
        self.vm.variables.take_touched();
        self.vm.begin_capture();
    }

    fn end_response(&mut self, outcome: Result<()>) -> Response {
        Response {
            output: self.vm.end_capture(),
            builtins: self.vm.variables.take_touched(),
            failure: outcome.err(),
        }
    }
}
