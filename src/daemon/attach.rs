//! Clients that watch a port, and type on it.

use futures_util::{StreamExt, stream};

use super::Daemon;
use super::connection::Caller;
use crate::base::fault::Result;
use crate::control::{self, Bytes, Done, Message, Traffic};
use crate::line::Seen;

impl Daemon {
    /// The record is read only as fast as the client takes it, so a slow one holds nothing up.
    pub(super) fn attach(&self, request: control::Attach, caller: &mut Caller) -> Result<Done> {
        let watcher = self.runtime.ports().watch(&request.port)?;
        let seen =
            stream::unfold(watcher, |mut watcher| async { Some((watcher.next().await, watcher)) });
        let notification = move |Seen { kind, bytes }| {
            let traffic = Traffic { port: request.port.clone(), kind, bytes: Bytes(bytes) };
            Message::notification(Traffic::NOTIFICATION, &traffic)
        };
        caller.subscriptions.push(seen.map(notification).boxed());
        Ok(Done {})
    }

    pub(super) async fn type_in(&self, request: control::Type) -> Result<Done> {
        self.runtime.ports().type_in(&request.port, &request.bytes.0).await.map(|()| Done {})
    }
}
