//! The simulated telephone exchange, which maps numbers to modems and connects calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, oneshot, watch};

use super::hook::Call;
use super::modem::{Cable, Modem};
use super::profile::{Outcome, Profile};
use crate::base::fault::{Fault, Result};
use crate::sms::Pdu;

/// How long a call waits for its number to appear, because modems start in any order.
const SEARCH_TIME: Duration = Duration::from_secs(2);
const PENDING_DELIVERIES: usize = 16;

/// Connects the modems that are plugged into it. Clones share the same exchange.
#[derive(Clone, Default)]
pub(crate) struct Exchange(watch::Sender<HashMap<String, Subscriber>>);

struct Subscriber {
    cable: Arc<Cable>,
    deliveries: mpsc::Sender<Delivery>,
}

/// Something that the exchange delivers to a modem.
pub(super) enum Delivery {
    Call(Incoming),
    Sms(Pdu),
}

/// A call that has not been answered.
pub(super) struct Incoming {
    pub from: String,
    pub profile: Profile,
    /// Receives the caller's end of the call, or the reason why the call failed.
    pub reply: oneshot::Sender<Result<Call, Outcome>>,
}

impl Exchange {
    /// Starts a modem with this number, which talks to `terminal` until its cable is unplugged.
    pub fn plug(
        &self,
        number: &str,
        profile: Profile,
        terminal: impl AsyncRead + AsyncWrite + Send + 'static,
    ) -> Result<Arc<Cable>> {
        let cable = Arc::new(Cable::default());
        let (deliveries, delivered) = mpsc::channel(PENDING_DELIVERIES);
        let added = self.0.send_if_modified(|subscribers| {
            subscribers.retain(|_, subscriber| subscriber.cable.is_plugged());
            let subscriber = Subscriber { cable: Arc::clone(&cable), deliveries };
            Arc::ptr_eq(&subscribers.entry(number.to_owned()).or_insert(subscriber).cable, &cable)
        });
        if !added {
            return Err(Fault::NoPort.because(format!("another modem has the number {number}")));
        }
        let modem = Modem::new(number, profile, self.clone(), Arc::clone(&cable));
        tokio::spawn(modem.run(terminal, delivered));
        Ok(cable)
    }

    /// Rings `to` until it answers. Dropping the future abandons the call.
    pub(super) async fn call(
        self,
        from: String,
        to: String,
        profile: Profile,
    ) -> Result<Call, Outcome> {
        let mut directory = self.0.subscribe();
        let callee = tokio::time::timeout(SEARCH_TIME, async {
            loop {
                if let Some(callee) = self.find(&to) {
                    return callee;
                }
                directory.changed().await.ok();
            }
        });
        let callee = callee.await.map_err(|_| Outcome::NoAnswer)?;
        let (reply, replied) = oneshot::channel();
        callee
            .try_send(Delivery::Call(Incoming { from, profile, reply }))
            .map_err(|_| Outcome::Busy)?;
        replied.await.unwrap_or(Err(Outcome::NoAnswer))
    }

    /// Delivers a text message if its number exists. As on a real network, the sender is not told
    /// otherwise.
    pub(super) fn post(&self, to: &str, message: Pdu) {
        if let Some(addressee) = self.find(to) {
            addressee.try_send(Delivery::Sms(message)).ok();
        }
    }

    fn find(&self, number: &str) -> Option<mpsc::Sender<Delivery>> {
        let subscribers = self.0.borrow();
        let subscriber = subscribers.get(number).filter(|found| found.cable.is_plugged())?;
        Some(subscriber.deliveries.clone())
    }
}
