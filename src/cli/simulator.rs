//! Shared code for `modem` and `cable`: the wire's options, and their pseudo-terminals.

use crate::base::fault::{Fault, Result};
use crate::base::pty::Pty;
use crate::base::time::Time;

const MAX_DELAY: Time = Time::seconds(60);

#[derive(clap::Args)]
pub(super) struct WireOptions {
    /// The wire's rate in bits per second [default: no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub baud: Option<u32>,
    /// How long a byte takes from end to end
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = milliseconds)]
    pub delay: u32,
    /// How many bits per million are flipped
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=500_000))]
    pub noise: u32,
    /// The seed that chooses the flipped bits
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u32,
}

fn milliseconds(text: &str) -> Result<u32> {
    let delay = Some(text.parse::<Time>()?).filter(|delay| *delay <= MAX_DELAY);
    let delay = delay.and_then(Time::duration).and_then(|delay| delay.as_millis().try_into().ok());
    delay.ok_or_else(|| Fault::Script.because(format!("the delay may be at most {MAX_DELAY}")))
}

pub(super) fn new_terminal() -> Result<Pty> {
    Pty::raw()
        .map_err(|error| Fault::NoPort.because(format!("cannot make a pseudo-terminal: {error}")))
}
