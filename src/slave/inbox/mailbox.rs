//! The mailbox behind a slave's public port: messages, requests, and the stop and abort flags.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MAILBOX_MESSAGES, MIB, SLAVE_BYTES};
use crate::lang::{Builtin, Statement, Value};
use crate::slave::vm::invocation::Invocation;
use crate::slave::{Deny, Wpi};

/// Something that a client or another slave asks a slave to do.
pub(crate) enum Request {
    /// A command whose parameters the slave substitutes.
    Statement(Statement),
    /// A command whose parameters the requester has already substituted.
    Invocation(Invocation),
    /// A function that reads the slave's state. It runs immediately.
    Inspect(Box<dyn FnOnce(&Wpi) + Send + Sync>),
}

/// The sender of a request.
#[derive(Clone, Debug, Default)]
pub(crate) struct Requester {
    /// For a client: the ids of its process, its ancestors and its process group.
    pub ancestry: Arc<[u32]>,
    pub slave: Option<u64>,
    pub deny: Deny,
}

/// The outcome of a request.
#[derive(Debug, Default)]
pub(crate) struct Response {
    pub output: Vec<u8>,
    /// The built-in variables that the command set.
    pub builtins: Vec<(Builtin, Value)>,
    pub failure: Option<Failure>,
}

impl Response {
    pub fn result(&self) -> Option<&Value> {
        self.builtins
            .iter()
            .find(|(builtin, _)| *builtin == Builtin::Result)
            .map(|(_, value)| value)
    }
}

pub(in crate::slave) struct PendingRequest {
    pub request: Request,
    pub requester: Requester,
    pub cancelled: Arc<AtomicBool>,
    pub reply: oneshot::Sender<Response>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MailboxEnd {
    Front,
    Back,
}

#[derive(Default)]
pub(in crate::slave) struct Mailbox {
    contents: Mutex<Contents>,
    /// Only the slave waits on this, so a notification that comes early is kept for it.
    changed: Notify,
    stopping: AtomicBool,
    aborting: AtomicBool,
}

#[derive(Default)]
struct Contents {
    messages: VecDeque<Value>,
    message_bytes: usize,
    immediate: VecDeque<PendingRequest>,
    sequential: VecDeque<PendingRequest>,
    closed: bool,
}

impl Mailbox {
    pub async fn notified(&self) {
        self.changed.notified().await;
    }

    pub fn wake(&self) {
        self.changed.notify_one();
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.wake();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn abort(&self) {
        self.aborting.store(true, Ordering::Relaxed);
        self.wake();
    }

    pub fn take_abort(&self) -> bool {
        self.aborting.load(Ordering::Relaxed) && self.aborting.swap(false, Ordering::Relaxed)
    }

    pub fn post(&self, message: Value, end: MailboxEnd) -> Result<()> {
        let mut contents = self.contents.lock();
        contents.check_room(contents.messages.len(), "messages")?;
        if contents.message_bytes + message.weight() > SLAVE_BYTES {
            return Err(Fault::Failed.because(format!(
                "its mailbox is full: it holds at most {} MiB",
                SLAVE_BYTES / MIB
            )));
        }
        contents.message_bytes += message.weight();
        match end {
            MailboxEnd::Front => contents.messages.push_front(message),
            MailboxEnd::Back => contents.messages.push_back(message),
        }
        self.wake();
        Ok(())
    }

    pub fn pull(&self) -> Option<Value> {
        let mut contents = self.contents.lock();
        let message = contents.messages.pop_front()?;
        contents.message_bytes = contents.message_bytes.saturating_sub(message.weight());
        Some(message)
    }

    pub fn peek(&self) -> Option<Value> {
        self.contents.lock().messages.front().cloned()
    }

    pub fn queued(&self) -> usize {
        self.contents.lock().messages.len()
    }

    /// Queues a request and waits for the response. Dropping the future withdraws the request, or
    /// aborts it if it has started.
    pub async fn request(
        &self,
        request: Request,
        requester: Requester,
        is_immediate: bool,
    ) -> Result<Response> {
        let (reply, response) = oneshot::channel();
        let cancel_on_drop = CancelOnDrop { mailbox: self, cancelled: Arc::default() };
        {
            let mut contents = self.contents.lock();
            contents.check_room(
                contents.immediate.len() + contents.sequential.len(),
                "pending commands",
            )?;
            let pending =
                if is_immediate { &mut contents.immediate } else { &mut contents.sequential };
            pending.push_back(PendingRequest {
                request,
                requester,
                cancelled: cancel_on_drop.cancelled.clone(),
                reply,
            });
        }
        self.wake();
        response.await.map_err(|_| Fault::Failed.because("it ended before it ran the command"))
    }

    /// Removes and returns the first request, immediate or not, that `wanted` accepts.
    pub fn take_request(&self, wanted: impl Fn(&PendingRequest) -> bool) -> Option<PendingRequest> {
        let Contents { immediate, sequential, .. } = &mut *self.contents.lock();
        [immediate, sequential]
            .into_iter()
            .find_map(|pending| pending.remove(pending.iter().position(&wanted)?))
    }

    pub fn take_immediate(&self) -> VecDeque<PendingRequest> {
        std::mem::take(&mut self.contents.lock().immediate)
    }

    pub fn has_sequential_request(&self) -> bool {
        !self.contents.lock().sequential.is_empty()
    }

    /// Fails all pending requests and refuses new ones. Returns the number of unread messages.
    pub fn close(&self) -> usize {
        let closed = Contents { closed: true, ..Contents::default() };
        std::mem::replace(&mut *self.contents.lock(), closed).messages.len()
    }
}

impl Contents {
    fn check_room(&self, waiting: usize, what: &str) -> Result<()> {
        if self.closed {
            Err(Fault::Failed.because("it has ended"))
        } else if waiting >= MAILBOX_MESSAGES {
            Err(Fault::Failed.because(format!(
                "its mailbox is full: it holds at most {MAILBOX_MESSAGES} {what}"
            )))
        } else {
            Ok(())
        }
    }
}

/// Cancels a request when dropped, unless the request has finished.
struct CancelOnDrop<'a> {
    mailbox: &'a Mailbox,
    cancelled: Arc<AtomicBool>,
}

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        // The other reference belongs to the request, while it is pending or running.
        if Arc::strong_count(&self.cancelled) > 1 {
            self.cancelled.store(true, Ordering::Relaxed);
            self.mailbox.take_request(|pending| Arc::ptr_eq(&pending.cancelled, &self.cancelled));
            self.mailbox.wake();
        }
    }
}
