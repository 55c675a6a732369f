//! Gets a slave one of the ports that it asks for, waiting if it has the patience.

use std::sync::Arc;
use std::time::Duration;

use super::queue::{Blocked, Key, Rank, Ticket};
use super::{Interest, Ports, RETRY, Turn, open};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::name::Name;
use crate::base::time::Time;
use crate::line::link::Link;
use crate::line::{Device, Line, PortConfig};

/// How long even a slave without patience waits for a port that is changing hands.
const GRACE: Time = Time::seconds(5);
/// How often it looks meanwhile at how that has ended.
const GLANCE: Duration = Duration::from_millis(50);

/// A slave's request for a port.
pub(crate) struct Claim {
    /// Any of these that is free will do.
    pub ports: Vec<PortConfig>,
    pub slave: Name,
    pub priority: i64,
    /// How long to wait for a port that is missing or taken.
    pub patience: Time,
    /// Told why the slave waits, whenever that changes.
    pub on_wait: Box<dyn Fn(&str) + Send + Sync>,
}

/// Why a port cannot be had just now.
struct Obstacle {
    why: Failure,
    kind: Hindrance,
}

#[derive(Clone, Copy, PartialEq)]
enum Hindrance {
    /// The port is changing hands.
    Passing,
    /// Only trying again shows whether the device can be opened.
    Unavailable,
    /// A slave has it, and its release wakes the next.
    Held,
}

/// A claim that stands in the queues.
pub(super) struct Applicant {
    ticket: Ticket,
    wishes: Vec<Wish>,
}

struct Wish {
    config: PortConfig,
    /// Where the device was last found.
    located: Option<Key>,
    _interest: Interest,
}

impl Applicant {
    /// Joins the queues, for the ports and for the device `expected` to be theirs.
    pub fn new(ticket: Ticket, configs: Vec<PortConfig>, expected: Option<Key>) -> Self {
        let wish = |config| Wish {
            _interest: ticket.ports.interest(&config),
            config,
            located: expected.clone(),
        };
        let mut applicant = Self { wishes: configs.into_iter().map(wish).collect(), ticket };
        applicant.requeue();
        applicant
    }

    fn requeue(&mut self) {
        let spelt = self.wishes.iter().map(|wish| self.ticket.key(&wish.config.device));
        let keys =
            spelt.chain(self.wishes.iter().filter_map(|wish| wish.located.clone())).collect();
        self.ticket.queue_for(keys);
    }

    pub async fn wait(mut self, patience: Time, on_wait: &(dyn Fn(&str) + Sync)) -> Result<Line> {
        let (deadline, grace) = (patience.deadline(), GRACE.deadline());
        let mut told = String::new();
        loop {
            let mut obstacles = Vec::new();
            for wish in 0..self.wishes.len() {
                match self.attempt(wish, patience).await {
                    Ok(line) => return Ok(line),
                    Err(Obstacle { why, .. }) if why.fault() == Fault::Script => return Err(why),
                    Err(obstacle) => obstacles.push(obstacle),
                }
            }
            let any = |kind| obstacles.iter().any(|obstacle| obstacle.kind == kind);
            if any(Hindrance::Unavailable) {
                self.ticket.forget_wake_up();
            }
            if any(Hindrance::Passing) && !grace.has_passed() {
                let _ = tokio::time::timeout(GLANCE, self.ticket.ask()).await;
                continue;
            }
            let reasons: Vec<_> = obstacles.iter().map(|obstacle| obstacle.why.message()).collect();
            let why = reasons.join("; ");
            if deadline.has_passed() {
                return Err(Fault::NoPort.because(why));
            }
            if why != told {
                on_wait(&why);
                told = why;
            }
            let must_retry = any(Hindrance::Passing) || any(Hindrance::Unavailable);
            let retry = if must_retry { Time::For(RETRY) } else { Time::Forever };
            deadline.min(retry.deadline()).bound(self.ticket.ask()).await;
        }
    }

    async fn attempt(&mut self, wish: usize, patience: Time) -> Result<Line, Obstacle> {
        let (ports, config) = (self.ticket.ports.clone(), self.wishes[wish].config.clone());
        let unavailable = |failure: Failure| {
            let why = failure.about(config.subject());
            ports.set_problem(&config.name, Some(why.clone()));
            Obstacle { why, kind: Hindrance::Unavailable }
        };
        let located = open::locate(&config.device).await;
        self.wishes[wish].located = located.as_ref().ok().map(|device| self.ticket.key(device));
        self.requeue();
        let device = located.map_err(unavailable)?;
        let turn = self.ticket.take(&self.ticket.key(&device), &config);
        let turn = turn.map_err(|blocked| ports.obstacle(blocked, &config))?;
        let link = ports.link_for(&turn, &device, &config).await.map_err(unavailable)?;
        ports.set_problem(&config.name, None);
        Ok(Line::new(turn, link, config, patience))
    }
}

impl Ports {
    pub async fn acquire(&self, claim: Claim) -> Result<Line> {
        if claim.ports.is_empty() {
            return Err(Fault::NoPort.because("this slave has no port"));
        }
        let ticket = Ticket::new(self, Some(claim.slave), Rank::Slave(claim.priority));
        let applicant = Applicant::new(ticket, claim.ports, None);
        // Boxed, so that a slave that has its line does not carry the room for getting one.
        Box::pin(applicant.wait(claim.patience, &*claim.on_wait)).await
    }

    fn obstacle(&self, blocked: Blocked, config: &PortConfig) -> Obstacle {
        let busy = |how: &str| Fault::NoPort.because(format!("{}: busy: {how}", config.subject()));
        match (blocked, self.with_entry(config, |entry| entry.problem.clone())) {
            (Blocked::HeldBy(slave), _) => {
                Obstacle { why: busy(&format!("slave {slave} has it")), kind: Hindrance::Held }
            }
            (Blocked::Behind, Some(why)) => Obstacle { why, kind: Hindrance::Unavailable },
            _ => Obstacle { why: busy("it is changing hands"), kind: Hindrance::Passing },
        }
    }

    /// The device as the last holder left it open, or else newly opened.
    async fn link_for(
        &self,
        turn: &Turn,
        device: &Device,
        config: &PortConfig,
    ) -> Result<Arc<Link>> {
        let link = match self.with_slot(&turn.key, |slot| slot.link.clone()) {
            Some(link) if link.failure().is_none() && link.rs485 == config.rs485 => link,
            stale => {
                if let Some(link) = stale {
                    // How it closes is no concern of the next holder's.
                    let _ = turn.close(link).await;
                }
                let link = self.open(device, config).await?;
                self.with_slot(&turn.key, |slot| slot.link = Some(link.clone()));
                link
            }
        };
        turn.adopt(&link, config.settings).await?;
        Ok(link)
    }
}
