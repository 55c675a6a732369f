//! The requests that a child program can make of its slave. The slave's `deny` list applies to all
//! of them.

use std::time::Duration;

use indexmap::IndexMap;
use serde_json::{Value as Json, json};

use crate::base::fault::{Fault, Result};
use crate::base::limits::INPUT_BYTES;
use crate::base::time::Time;
use crate::control::programs::{SFlush, SQuery, SRead, SWrite};
use crate::control::{
    Bytes, Data, Done, Method, Outcome, Pull, Pulled, RpcError, Tell, Vars, time_limit,
};
use crate::slave::{Request, Wpi};
use crate::xpr::Host;

pub(super) async fn answer(
    wpi: &mut Wpi,
    method: &str,
    mut params: Json,
) -> Result<Json, RpcError> {
    if let (Tell::NAME | Vars::NAME | Pull::NAME, Json::Object(params)) = (method, &mut params) {
        params.entry("name").or_insert_with(|| wpi.publicport().name().into());
    }
    Ok(match method {
        Tell::NAME => json!(tell(wpi, parse_params(params)?).await?),
        Vars::NAME => json!(variables(wpi, parse_params(params)?).await?),
        Pull::NAME => json!(pull(wpi, parse_params(params)?).await?),
        SRead::NAME => json!(sread(wpi, parse_params(params)?).await?),
        SWrite::NAME => json!(swrite(wpi, parse_params(params)?).await?),
        SFlush::NAME => json!(sflush(wpi, parse_params(params)?).await?),
        SQuery::NAME => json!(squery(wpi, parse_params(params)?).await?),
        _ => return Err(RpcError::no_method(method)),
    })
}

fn parse_params<M: Method>(params: Json) -> Result<M, RpcError> {
    serde_json::from_value(params).map_err(RpcError::bad_params)
}

/// Runs a command. What it prints becomes this slave's output, as with `Tell`.
async fn tell(wpi: &mut Wpi, request: Tell) -> Result<Outcome> {
    let (slave, time) = (wpi.findslave(&request.name)?, time_limit(&request.timeout)?);
    let statement = request.into_statement(wpi.runtime().table())?;
    let answer = if slave.id() != wpi.publicport().id() {
        wpi.check_allowed("Tell")?;
        let answer = wpi.tell(&slave, Request::Statement(statement), time).await?;
        answer.ok_or_else(|| slave.request_timed_out(time))?
    } else if time == Time::Forever {
        wpi.run_callback(statement).await
    } else {
        return Err(Fault::Script.because(
            "`timeout` applies only to another slave: use Deadline in the program's own slave",
        ));
    };
    wpi.print(&answer.output)?;
    let result = answer.result().cloned().map(Data);
    let variables =
        answer.builtins.into_iter().map(|(name, value)| (name.name().to_owned(), Data(value)));
    let outcome = Outcome { result, variables: variables.collect(), ..Outcome::default() };
    answer.failure.map_or(Ok(outcome), Err)
}

async fn variables(wpi: &mut Wpi, request: Vars) -> Result<IndexMap<String, Data>> {
    let (runtime, slave) = (wpi.runtime().clone(), wpi.findslave(&request.name)?);
    let variables = wpi.wait(runtime.variables_of(&slave, request.variable.as_deref())).await??;
    Ok(variables.into_iter().map(|(name, value)| (name.to_string(), Data(value))).collect())
}

async fn pull(wpi: &mut Wpi, request: Pull) -> Result<Pulled> {
    if !request.keep {
        wpi.check_allowed("Pull")?;
    }
    let (runtime, slave) = (wpi.runtime().clone(), wpi.findslave(&request.name)?);
    let message = wpi.wait(runtime.first_message_of(&slave, request.keep)).await??;
    Ok(Pulled { message: message.map(Data), queued: slave.queued() })
}

async fn sread(wpi: &mut Wpi, request: SRead) -> Result<Bytes> {
    wpi.check_allowed("SRead")?;
    if request.count > INPUT_BYTES as u64 {
        return Err(Fault::Script.because(format!("sread takes at most {INPUT_BYTES} bytes")));
    }
    let timeout = request.timeout.0.to_time()?.duration().unwrap_or(Duration::MAX);
    let mut bytes = vec![0; request.count as usize];
    let count = wpi.sread(&mut bytes, timeout).await?;
    bytes.truncate(count);
    Ok(Bytes(bytes))
}

async fn swrite(wpi: &mut Wpi, request: SWrite) -> Result<Done> {
    wpi.check_allowed("SWrite")?;
    wpi.swrite(&request.bytes.0).await.map(|()| Done {})
}

async fn sflush(wpi: &mut Wpi, _: SFlush) -> Result<Done> {
    wpi.check_allowed("SFlush")?;
    wpi.sflush().await.map(|()| Done {})
}

async fn squery(wpi: &mut Wpi, _: SQuery) -> Result<usize> {
    wpi.check_allowed("SQuery")?;
    wpi.squery().await
}
