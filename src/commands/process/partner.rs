//! A program that does a command's work, and calls back into the slave meanwhile.

use serde_json::Value as Json;

use super::{Channel, Heard, Program, callbacks};
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::RpcError;
use crate::slave::Wpi;

pub(in crate::commands) struct Partner {
    pub program: Program,
    pub channel: Channel,
    /// How long it may be silent while the slave waits for it.
    pub patience: Time,
}

impl Partner {
    /// Answers callbacks until the program replies. After a failure it is of no more use, unless
    /// the failure was an interruption of the slave.
    pub async fn serve(&mut self, wpi: &mut Wpi) -> Result<Result<Json, RpcError>> {
        let Program { child, streams } = &mut self.program;
        loop {
            match streams.pass_until(wpi, self.channel.hear(child, self.patience)).await?? {
                Heard::Reply(reply) => return Ok(reply),
                Heard::Callback { id, method, params } => {
                    let outcome = callbacks::answer(wpi, &method, params).await;
                    match id {
                        Some(id) => self.channel.answer(id, outcome),
                        // Nobody else would learn that a notification has failed.
                        None => drop(outcome.map_err(Failure::from)?),
                    }
                }
            }
        }
    }
}
