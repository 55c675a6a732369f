//! One slave's line on a `listen://` port.

use std::sync::Arc;
use std::task::{Context, Poll};

use async_trait::async_trait;
use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::connection::Connection;
use super::dispatcher::{CallDispatcher, Caller};
use super::slot::{ConnectionSlot, Purpose};
use super::telnet::Role;
use crate::base::fault::{Fault, Result};
use crate::transport::{Calls, Port};

pub(super) struct Inbound {
    dispatcher: Arc<CallDispatcher>,
    ringing: Mutex<Option<Caller>>,
    slot: ConnectionSlot,
}

impl Inbound {
    pub fn new(dispatcher: Arc<CallDispatcher>) -> Self {
        Self { dispatcher, ringing: Mutex::default(), slot: ConnectionSlot::default() }
    }

    pub fn is_in_call(&self) -> bool {
        self.slot.connection().is_some_and(|connection| !connection.has_ended())
    }

    async fn answer_as(&self, role: Option<Role>) {
        let ringing = self.ringing.lock().take();
        let caller = match ringing {
            Some(caller) => caller,
            None => self.dispatcher.next_caller().await,
        };
        self.slot.insert(Connection::start(caller.socket, role), Purpose::Call);
    }
}

#[async_trait]
impl Port for Inbound {
    fn poll_read(&self, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        self.slot.poll_read(cx, buffer)
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.slot.poll_write(cx, bytes)
    }

    fn unsent(&self) -> Result<usize> {
        Ok(self.slot.unsent())
    }

    async fn flush(&self) -> Result<()> {
        self.slot.flush().await
    }

    fn calls(&self) -> Option<&dyn Calls> {
        Some(self)
    }

    async fn close(&self) -> Result<()> {
        self.hang_up().await;
        Ok(())
    }
}

#[async_trait]
impl Calls for Inbound {
    async fn dial(&self) -> Result<()> {
        Err(Fault::Script.because("this port only takes calls: make them on tcp:// or telnet://"))
    }

    async fn wait_ring(&self) -> Result<String> {
        let caller = self.dispatcher.next_caller().await;
        let address = caller.address.to_canonical().to_string();
        *self.ringing.lock() = Some(caller);
        Ok(address)
    }

    async fn answer(&self) -> Result<()> {
        self.answer_as(Some(Role::Server)).await;
        Ok(())
    }

    async fn answer_raw(&self) -> Result<()> {
        self.answer_as(None).await;
        Ok(())
    }

    fn allow_raw(&self) {
        self.slot.connection().iter().for_each(|connection| connection.allow_raw());
    }

    async fn hang_up(&self) {
        self.ringing.lock().take();
        self.slot.close().await;
    }
}
