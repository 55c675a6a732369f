//! The commands that use a modem's AT command channel.

use crate::base::fault::{Fault, Result};
use crate::commands::line::{abort_patterns, patterns_of};
use crate::lang::{Builtin, List, Value};
use crate::line::Line;
use crate::modem::{Modem, Payload, Request, SimCard};
use crate::pattern::Pattern;
use crate::slave::{Args, Wpi};

/// A slave's modem, for the length of one command. The script can read its reports afterwards.
pub(super) struct Channel {
    pub line: Line,
    abort_on: Vec<Pattern>,
    sim_card: SimCard,
}

impl Channel {
    pub async fn open(wpi: &mut Wpi) -> Result<Self> {
        let line = wpi.line().await?;
        let secret = line.config().modem.pin_secret.as_ref();
        let pin = secret.map(|name| wpi.runtime().secret(name.as_str())).transpose()?;
        let sim_card = SimCard {
            must_be_ready: pin.is_some(),
            pin: pin.map(|pin| pin.to_bytes().trim_ascii().to_vec()).unwrap_or_default(),
            refusals: wpi.runtime().state_dir().join("refused-pins"),
        };
        Ok(Self { line, abort_on: abort_patterns(wpi), sim_card })
    }

    pub fn modem(&self) -> Modem<'_> {
        Modem::on(&self.line, &self.abort_on, &self.sim_card)
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.line.show_reports();
    }
}

pub(super) async fn modem(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, command) = (args.time(0)?, args.bytes(1));
    let [payload, prompt] = ["payload", "prompt"].map(|key| args.option(key).map(Value::to_bytes));
    let [ok, error] = ["ok", "error"].map(|key| patterns_of(args.option(key)));
    let prompt = match (prompt.as_deref().map(<[u8]>::trim_ascii), &payload) {
        (None, _) => b">",
        (Some(prompt @ [_, ..]), Some(_)) => prompt,
        _ => return Err(Fault::Script.because("`prompt` needs some text, and a `payload`")),
    };
    let payload = payload.as_deref().map(|bytes| Payload { prompt, bytes });
    let request = Request { command: &command, payload, ok: &ok, error: &error };
    let channel = Channel::open(wpi).await?;
    wpi.set_builtin(Builtin::Response, List::new());
    let response = wpi.wait(channel.modem().command(request, time)).await??;
    wpi.set_builtin(Builtin::Response, List::of(response.lines)?);
    response.outcome
}

pub(super) async fn init(wpi: &mut Wpi, args: Args) -> Result<()> {
    let mut channel = Channel::open(wpi).await?;
    if let Some(pin) = args.option("pin").map(Value::to_bytes) {
        channel.sim_card.must_be_ready = true;
        if !pin.is_empty() {
            channel.sim_card.pin = pin.trim_ascii().to_vec();
        }
    }
    wpi.wait(channel.modem().init()).await?
}

pub(super) async fn wait_report(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, patterns) = (args.time(0)?, patterns_of(args.rest(1)));
    let deadline = time.deadline();
    loop {
        // Get the line again each time, because a request may have closed it.
        let channel = Channel::open(wpi).await?;
        let Some(report) = wpi.idle(channel.modem().wait_report(&patterns, deadline)).await? else {
            continue;
        };
        let report = report?.ok_or_else(|| channel.line.timed_out(time, "a report"))?;
        wpi.set_builtin(
            Builtin::Response,
            List::of([report.line].into_iter().chain(report.payload))?,
        );
        return Ok(());
    }
}
