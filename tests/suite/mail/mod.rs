//! The outbound queue, the history and the mailer.

mod binkd;
mod binkp;
mod crashes;
mod database;
mod history;
mod ifcico;
mod mailer;
pub mod node;
mod nodelists;
mod outbound;
mod queue;
mod relay;
