//! The open mail session, from which `XprSend` takes its files.

use async_trait::async_trait;
use parking_lot::Mutex;

use super::store;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;
use crate::line::Line;
use crate::slave::{Args, Wpi};
use crate::store::{Claim, Session};
use crate::transfer::{Batch, Item, Receipt};

/// The session belongs to its scope, so that a failed call cannot leave its mail for the next
/// caller.
struct Opened(Mutex<Option<Session>>);

pub(super) async fn begin(wpi: &mut Wpi, args: Args) -> Result<()> {
    let addresses = args.flattened(0).map(Value::parse).collect::<Result<_>>()?;
    let they_called = wpi.lines.current().open_line().is_some_and(Line::has_inbound_call);
    let with_held = args.option("held").map_or(they_called, Value::is_true);
    let store = store(wpi)?;
    let session = wpi.wait(store.begin(addresses, with_held)).await??;
    wpi.hold(Opened(Mutex::new(Some(session))))
}

pub(super) async fn end(wpi: &mut Wpi, _: Args) -> Result<()> {
    let session = wpi.vm.held::<Opened>().next().and_then(|opened| opened.0.lock().take());
    match session {
        Some(session) => wpi.wait(session.end()).await?,
        None => Ok(()),
    }
}

/// Returns the files of the open session. `need` starts the error message if there is none.
pub(crate) fn batch(wpi: &Wpi, need: &str) -> Result<Box<dyn Batch>> {
    match wpi.vm.held::<Opened>().next().and_then(|opened| opened.0.lock().clone()) {
        Some(session) => Ok(Box::new(session)),
        None => Err(Fault::Script.because(format!(
            "{need}, and no session is open: use BeginSession in this scope or one around it"
        ))),
    }
}

#[async_trait]
impl Batch for Session {
    async fn next(&mut self) -> Result<Option<Item>> {
        let item = |claim: Claim| {
            Item::new(
                claim.queued_file.path.clone(),
                claim.queued_file.name.clone(),
                Box::new(claim),
            )
        };
        Ok(Session::next(self).await?.map(item))
    }
}

#[async_trait]
impl Receipt for Claim {
    async fn delivered(self: Box<Self>) -> Result<()> {
        Claim::delivered(*self).await
    }

    async fn declined(self: Box<Self>) -> Result<()> {
        Claim::declined(*self).await
    }
}
