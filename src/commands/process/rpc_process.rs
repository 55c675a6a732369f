//! A program that implements a command over JSON-RPC, and calls back into the slave meanwhile.

use serde_json::Value as Json;

use super::{Channel, Incoming, Program, callbacks};
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::RpcError;
use crate::slave::Wpi;

pub(in crate::commands) struct RpcProcess {
    pub program: Program,
    pub channel: Channel,
    /// How long the program may be silent while the slave waits for it.
    pub timeout: Time,
}

impl RpcProcess {
    /// Answers callbacks until the program replies. After an error the process cannot be reused,
    /// unless the error was an interruption of the slave.
    pub async fn serve(&mut self, wpi: &mut Wpi) -> Result<Result<Json, RpcError>> {
        let Program { child, streams } = &mut self.program;
        loop {
            match streams.forward_until(wpi, self.channel.receive(child, self.timeout)).await?? {
                Incoming::Reply(reply) => return Ok(reply),
                Incoming::Callback { id, method, params } => {
                    let outcome = callbacks::answer(wpi, &method, params).await;
                    match id {
                        Some(id) => self.channel.answer(id, outcome),
                        // A notification has no reply, so its error must end the command to be seen
                        // at all.
                        None => drop(outcome.map_err(Failure::from)?),
                    }
                }
            }
        }
    }
}
