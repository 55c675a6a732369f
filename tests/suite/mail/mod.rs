//! The outbound queue, the history and the mailer.

mod crashes;
mod database;
mod history;
mod ifcico;
mod mailer;
mod node;
mod queue;
mod relay;
