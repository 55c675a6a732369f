//! The `attach` and `type` requests, which watch a port and type on it.

use futures_util::{StreamExt, stream};

use super::{Caller, Daemon};
use crate::base::fault::Result;
use crate::control::{self, Bytes, Done, Message, Traffic};
use crate::transcript::TrafficEvent;

impl Daemon {
    /// The scrollback is read only as fast as the client takes it, so a slow client holds nothing
    /// up.
    pub(super) fn attach(&self, request: control::Attach, caller: &mut Caller) -> Result<Done> {
        let watcher = self.runtime.ports().watch(&request.port)?;
        let events =
            stream::unfold(watcher, |mut watcher| async { Some((watcher.next().await, watcher)) });
        let notification = move |TrafficEvent { kind, bytes }| {
            let traffic = Traffic { port: request.port.clone(), kind, bytes: Bytes(bytes) };
            Message::notification(Traffic::NOTIFICATION, &traffic)
        };
        caller.subscriptions.push(events.map(notification).boxed());
        Ok(Done {})
    }

    pub(super) async fn type_in(&self, request: control::Type) -> Result<Done> {
        self.runtime.ports().type_in(&request.port, &request.bytes.0).await.map(|()| Done {})
    }
}
