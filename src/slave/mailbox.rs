//! A slave's public port: its queue of messages, the commands told to it, and its stop and abort.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::order::Order;
use super::{Deny, Wpi};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::{MIB, QUEUE_MESSAGES, SLAVE_BYTES};
use crate::lang::{Builtin, Statement, Value};

/// What a slave is told to do.
pub(crate) enum Errand {
    /// To be substituted by the slave.
    Statement(Statement),
    /// Already substituted, by the teller.
    Order(Order),
    /// A look at the slave's state, which is taken at once.
    Look(Box<dyn FnOnce(&Wpi) + Send + Sync>),
}

/// Who tells.
#[derive(Clone, Debug, Default)]
pub(crate) struct Teller {
    /// A client's process, those that it descends from, and its process group.
    pub lineage: Arc<[u32]>,
    pub slave: Option<u64>,
    pub deny: Deny,
}

/// What came of a told command.
#[derive(Debug, Default)]
pub(crate) struct Answer {
    pub output: Vec<u8>,
    /// The built-in variables that it set.
    pub builtins: Vec<(Builtin, Value)>,
    pub failure: Option<Failure>,
}

impl Answer {
    pub fn result(&self) -> Option<&Value> {
        self.builtins
            .iter()
            .find(|(builtin, _)| *builtin == Builtin::Result)
            .map(|(_, value)| value)
    }
}

pub(super) struct Told {
    pub errand: Errand,
    pub teller: Teller,
    pub teller_gone: Arc<AtomicBool>,
    pub reply: oneshot::Sender<Answer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QueueEnd {
    Front,
    Back,
}

#[derive(Default)]
pub(super) struct Mailbox {
    contents: Mutex<Contents>,
    /// Only the slave listens, so a ring that it misses is kept for it.
    bell: Notify,
    stopping: AtomicBool,
    aborting: AtomicBool,
}

#[derive(Default)]
struct Contents {
    messages: VecDeque<Value>,
    message_bytes: usize,
    immediate: VecDeque<Told>,
    in_turn: VecDeque<Told>,
    closed: bool,
}

impl Mailbox {
    pub async fn rung(&self) {
        self.bell.notified().await;
    }

    pub fn ring(&self) {
        self.bell.notify_one();
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.ring();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn abort(&self) {
        self.aborting.store(true, Ordering::Relaxed);
        self.ring();
    }

    pub fn take_abort(&self) -> bool {
        self.aborting.load(Ordering::Relaxed) && self.aborting.swap(false, Ordering::Relaxed)
    }

    pub fn post(&self, message: Value, end: QueueEnd) -> Result<()> {
        let mut contents = self.contents.lock();
        contents.check_room(contents.messages.len(), "messages")?;
        if contents.message_bytes + message.weight() > SLAVE_BYTES {
            return Err(Fault::Failed.because(format!(
                "its queue is full: it holds at most {} MiB",
                SLAVE_BYTES / MIB
            )));
        }
        contents.message_bytes += message.weight();
        match end {
            QueueEnd::Front => contents.messages.push_front(message),
            QueueEnd::Back => contents.messages.push_back(message),
        }
        self.ring();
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

    /// Dropping the future withdraws the command, or aborts it if it has begun.
    pub async fn tell(&self, errand: Errand, teller: Teller, is_immediate: bool) -> Result<Answer> {
        let (reply, answer) = oneshot::channel();
        let interest = Interest { mailbox: self, gone: Arc::default() };
        {
            let mut contents = self.contents.lock();
            contents
                .check_room(contents.immediate.len() + contents.in_turn.len(), "told commands")?;
            let queue = if is_immediate { &mut contents.immediate } else { &mut contents.in_turn };
            queue.push_back(Told { errand, teller, teller_gone: interest.gone.clone(), reply });
        }
        self.ring();
        answer.await.map_err(|_| Fault::Failed.because("it ended before it ran the command"))
    }

    /// The first told command of either kind that `wanted` accepts.
    pub fn take_told(&self, wanted: impl Fn(&Told) -> bool) -> Option<Told> {
        let Contents { immediate, in_turn, .. } = &mut *self.contents.lock();
        [immediate, in_turn]
            .into_iter()
            .find_map(|queue| queue.remove(queue.iter().position(&wanted)?))
    }

    pub fn take_immediate(&self) -> VecDeque<Told> {
        std::mem::take(&mut self.contents.lock().immediate)
    }

    pub fn has_told(&self) -> bool {
        !self.contents.lock().in_turn.is_empty()
    }

    /// Turns away those who wait, and all who come later.
    pub fn close(&self) {
        *self.contents.lock() = Contents { closed: true, ..Contents::default() };
    }
}

impl Contents {
    fn check_room(&self, waiting: usize, what: &str) -> Result<()> {
        if self.closed {
            Err(Fault::Failed.because("it has ended"))
        } else if waiting >= QUEUE_MESSAGES {
            Err(Fault::Failed
                .because(format!("its queue is full: it holds at most {QUEUE_MESSAGES} {what}")))
        } else {
            Ok(())
        }
    }
}

/// A teller's interest in its command.
struct Interest<'a> {
    mailbox: &'a Mailbox,
    gone: Arc<AtomicBool>,
}

impl Drop for Interest<'_> {
    fn drop(&mut self) {
        // The other reference is the command's, while that waits or runs.
        if Arc::strong_count(&self.gone) > 1 {
            self.gone.store(true, Ordering::Relaxed);
            self.mailbox.take_told(|told| Arc::ptr_eq(&told.teller_gone, &self.gone));
            self.mailbox.ring();
        }
    }
}
