//! Runs the commands that a slave is told.

use futures_util::future::BoxFuture;

use super::command::Action;
use super::mailbox::Told;
use super::variables::SavedBuiltins;
use super::{Answer, Errand, Slave, Teller, Wpi};
use crate::base::fault::Result;
use crate::lang::Statement;

/// A program or slave that is being waited for. Its commands run within that wait, in one scope
/// and with built-in variables of their own.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Guest {
    /// This process, and those that descend from it.
    Process(u32),
    Slave(u64),
}

impl Guest {
    fn is(self, teller: &Teller) -> bool {
        match self {
            Self::Process(id) => teller.lineage.contains(&id),
            Self::Slave(id) => teller.slave == Some(id),
        }
    }
}

/// What [`Wpi::dismiss`] puts back.
#[must_use]
pub(crate) struct Visit {
    floor: usize,
    builtins: SavedBuiltins,
    earlier_guest: Option<Guest>,
}

impl Wpi {
    /// From now on every wait runs what `guest` tells.
    pub(crate) fn admit(&mut self, guest: Guest) -> Visit {
        let (floor, builtins) = (self.context.len(), self.variables.save_builtins());
        Visit { floor, builtins, earlier_guest: self.guest.replace(guest) }
    }

    /// Ends the guest's scope, and gives the script its built-in variables back.
    pub(crate) async fn dismiss<T>(&mut self, visit: Visit, outcome: Result<T>) -> Result<T> {
        self.guest = visit.earlier_guest;
        let outcome = self.unwind_to(visit.floor, outcome).await;
        self.variables.restore_builtins(visit.builtins);
        outcome
    }

    /// Has `other` run an errand. `None` means that `patience` ended first.
    pub(crate) async fn tell(
        &mut self,
        other: &Slave,
        errand: Errand,
        patience: crate::Time,
    ) -> Result<Option<Answer>> {
        let teller =
            Teller { slave: Some(self.slave.id()), deny: self.deny.clone(), ..Teller::default() };
        let runtime = self.runtime.clone();
        let answer = patience.deadline().bound(runtime.tell(other, errand, teller));
        let visit = self.admit(Guest::Slave(other.id()));
        let outcome = self.wait(answer).await;
        self.dismiss(visit, outcome).await?.transpose()
    }

    /// Runs a statement in the present scope, for a program that has a channel of its own. What it
    /// prints is the slave's output.
    pub(crate) async fn obey(&mut self, statement: &Statement) -> Answer {
        let shown = self.command;
        self.variables.take_touched();
        let failure = self.execute_statement(statement).await.err();
        self.announce(shown);
        Answer { output: Vec::new(), builtins: self.variables.take_touched(), failure }
    }

    pub(super) fn take_told_by_guest(&self) -> Option<Told> {
        let guest = self.guest?;
        self.slave.mailbox().take_told(|told| guest.is(&told.teller))
    }

    /// Runs the told commands that need not wait for their turn.
    pub(crate) fn serve_immediate(&mut self) {
        for told in self.slave.mailbox().take_immediate() {
            self.served_at_once += 1;
            let floor = self.context.len();
            let is_guest = self.guest.is_some_and(|guest| guest.is(&told.teller));
            let saved = (!is_guest).then(|| self.variables.save_builtins());
            self.begin_answer();
            let outcome = self.run_immediate(told.errand, &told.teller);
            // A teller that has gone needs no answer.
            let _ = told.reply.send(self.end_answer(outcome));
            if let Some(saved) = saved {
                self.variables.restore_builtins(saved);
                // Only what `tempfile()` and `hold` push can be there.
                self.context.truncate(floor);
            }
        }
    }

    fn run_immediate(&mut self, errand: Errand, teller: &Teller) -> Result<()> {
        let runtime = self.runtime.clone();
        let order = match errand {
            Errand::Statement(statement) => self.prepare(&statement, None, runtime.table())?,
            Errand::Order(order) => order,
            Errand::Look(look) => {
                look(self);
                return Ok(());
            }
        };
        self.deny.union(&teller.deny).check(order.token, runtime.table())?;
        match &runtime.table().row(order.token).action {
            Action::Immediate(run) => run(self, order.args),
            _ => Ok(()),
        }
    }

    /// Runs a told command in a scope of its own. It fails only if that has ended the slave.
    pub(super) fn serve(&mut self, told: Told) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let floor = self.context.len();
            let rules_from = std::mem::replace(&mut self.bounds.rules_from, floor);
            let saved = self.variables.save_builtins();
            self.answer(told, Some(floor)).await;
            self.variables.restore_builtins(saved);
            self.bounds.rules_from = rules_from;
            self.check_going()
        })
    }

    pub(super) fn serve_guest(&mut self, told: Told) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.answer(told, None).await;
            self.check_going()
        })
    }

    async fn answer(&mut self, told: Told, own_scope: Option<usize>) {
        let (shown, guest) = (self.command, self.guest.take());
        let deny = self.deny.union(&told.teller.deny);
        let own_deny = std::mem::replace(&mut self.deny, deny);
        self.bounds.tellers_gone.push(told.teller_gone);
        self.begin_answer();
        let mut outcome = match told.errand {
            Errand::Statement(statement) => self.execute_statement(&statement).await,
            Errand::Order(order) => self.execute(order).await,
            look @ Errand::Look(_) => self.run_immediate(look, &told.teller),
        };
        if let Some(floor) = own_scope {
            outcome = self.unwind_to(floor, outcome).await;
        }
        self.bounds.tellers_gone.pop();
        (self.deny, self.guest) = (own_deny, guest);
        self.announce(shown);
        // A told `Exit` has done what was asked.
        let outcome = if self.exit.is_some() { Ok(()) } else { outcome };
        let _ = told.reply.send(self.end_answer(outcome));
    }

    fn begin_answer(&mut self) {
        self.variables.take_touched();
        self.begin_capture();
    }

    fn end_answer(&mut self, outcome: Result<()>) -> Answer {
        Answer {
            output: self.end_capture(),
            builtins: self.variables.take_touched(),
            failure: outcome.err(),
        }
    }
}
