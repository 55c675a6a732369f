//! Sends scripts' requests for `host/slave` to that host, as control requests.

use async_trait::async_trait;

use super::NatsConnection;
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::{self, Bytes, Data, HostRequest, HostRouter, Outcome};
use crate::lang::Builtin;
use crate::slave::{FleetClient, MailboxEnd, RemoteRequest, RemoteSlave, Response};

#[async_trait]
impl FleetClient for NatsConnection {
    async fn send(
        &self,
        to: RemoteSlave,
        remote_request: RemoteRequest,
        denied: Vec<String>,
    ) -> Result<Response> {
        let request = HostRequest { denied, ..request(to.slave, remote_request) };
        Ok(match self.fleet().await?.exchange(&to.host, request).await? {
            Ok(reply) => {
                // The replies to `post` and `stop` are empty.
                let Outcome { output, result, .. } =
                    serde_json::from_value(reply).unwrap_or_default();
                let builtins = result.map(|Data(value)| (Builtin::Result, value));
                Response {
                    output: output.0,
                    builtins: builtins.into_iter().collect(),
                    failure: None,
                }
            }
            Err(error) => Response {
                output: error.member::<Bytes>("output").unwrap_or_default().0,
                builtins: Vec::new(),
                failure: Some(Failure::from(error).about(&to.host)),
            },
        })
    }
}

fn request(name: String, remote_request: RemoteRequest) -> HostRequest {
    let limit = |time: Time| Some(Data(time.to_string().into()));
    match remote_request {
        RemoteRequest::Tell(command, time) => HostRequest::of(&control::Tell {
            name,
            line: None,
            command: Some(command.command),
            words: Vec::new(),
            parameters: command.parameters.into_iter().map(Data).collect(),
            wildcards: true,
            options: (command.options.into_iter())
                .map(|(key, value)| (key.to_string(), Data(value)))
                .collect(),
            timeout: limit(time),
        }),
        RemoteRequest::Post(text, end) => HostRequest::of(&control::Post {
            name,
            text: Data(text),
            front: end == MailboxEnd::Front,
        }),
        RemoteRequest::Launch { start, args, port } => {
            let (start, args) = (Some(start), args.into_iter().map(Data).collect());
            HostRequest::of(&control::Launch {
                name,
                start,
                args,
                port,
                wait: false,
                reservation: None,
            })
        }
        RemoteRequest::Join(time) => HostRequest::of(&control::Join { name, timeout: limit(time) }),
        RemoteRequest::Stop => HostRequest::of(&control::Stop { name }),
    }
}
