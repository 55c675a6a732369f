//! Carries what scripts ask of `host/slave`, as control requests.

use async_trait::async_trait;

use super::Link;
use crate::base::fault::{Failure, Result};
use crate::base::time::Time;
use crate::control::fleet::Request;
use crate::control::{self, Bytes, Data, Outcome};
use crate::lang::Builtin;
use crate::slave::{Abroad, Answer, Courier, Deed, QueueEnd};

#[async_trait]
impl Courier for Link {
    async fn carry(&self, to: Abroad, deed: Deed, denied: Vec<String>) -> Result<Answer> {
        let request = Request { denied, ..request(to.slave, deed) };
        Ok(match self.fleet().await?.exchange(&to.host, request).await? {
            Ok(reply) => {
                // The replies to `post` and `stop` are empty.
                let Outcome { output, result, .. } =
                    serde_json::from_value(reply).unwrap_or_default();
                let builtins = result.map(|Data(value)| (Builtin::Result, value));
                Answer { output: output.0, builtins: builtins.into_iter().collect(), failure: None }
            }
            Err(error) => Answer {
                output: error.member::<Bytes>("output").unwrap_or_default().0,
                builtins: Vec::new(),
                failure: Some(Failure::from(error).about(&to.host)),
            },
        })
    }
}

fn request(name: String, deed: Deed) -> Request {
    let limit = |time: Time| Some(Data(time.to_string().into()));
    match deed {
        Deed::Tell(spelt, time) => Request::of(&control::Tell {
            name,
            line: None,
            command: Some(spelt.command),
            words: Vec::new(),
            parameters: spelt.parameters.into_iter().map(Data).collect(),
            wildcards: true,
            options: (spelt.options.into_iter())
                .map(|(key, value)| (key.to_string(), Data(value)))
                .collect(),
            timeout: limit(time),
        }),
        Deed::Post(text, end) => {
            Request::of(&control::Post { name, text: Data(text), front: end == QueueEnd::Front })
        }
        Deed::Launch { start, args, port } => {
            let (start, args) = (Some(start), args.into_iter().map(Data).collect());
            Request::of(&control::Launch { name, start, args, port, wait: false })
        }
        Deed::Join(time) => Request::of(&control::Join { name, timeout: limit(time) }),
        Deed::Stop => Request::of(&control::Stop { name }),
    }
}
