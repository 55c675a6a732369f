//! RS-485 direction control, which the driver performs with RTS.

use std::io;
use std::time::Duration;

use super::ioctl::{KernelRs485, Tty};
use crate::base::fault::{Failure, Fault, Result};

const ENABLED: u32 = 1;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;
const TERMINATE_BUS: u32 = 1 << 5;

/// Direction control for a half-duplex RS-485 driver.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rs485 {
    /// The level of RTS while sending.
    pub rts_on_send: bool,
    pub delay_before: Duration,
    pub delay_after: Duration,
}

impl Rs485 {
    /// Applies this setting, and returns the previous one. If it fails, nothing has changed.
    pub(super) fn apply(self, tty: &Tty) -> Result<KernelRs485> {
        let found = tty.rs485().map_err(unsupported)?;
        let wanted = self.on_top_of(found);
        let kept = tty.set_rs485(wanted).map_err(unsupported)?;
        let Some(refused) = refusal(wanted, kept) else { return Ok(found) };
        tty.set_rs485(found).map_err(unsupported)?;
        Err(Fault::NoPort.because(format!("the driver does not support {refused}")))
    }

    /// Returns the kernel's form. Bus termination is a matter of wiring, so it stays as found.
    fn on_top_of(self, found: KernelRs485) -> KernelRs485 {
        let milliseconds = |delay: Duration| delay.as_millis().try_into().unwrap_or(u32::MAX);
        let polarity = if self.rts_on_send { RTS_ON_SEND } else { RTS_AFTER_SEND };
        KernelRs485 {
            flags: ENABLED | polarity | (found.flags & TERMINATE_BUS),
            milliseconds_before: milliseconds(self.delay_before),
            milliseconds_after: milliseconds(self.delay_after),
            ..KernelRs485::default()
        }
    }
}

/// Returns the setting that the driver replaced with one of its own, if any.
fn refusal(wanted: KernelRs485, kept: KernelRs485) -> Option<String> {
    let changed = wanted.flags ^ kept.flags;
    let delay = |key, wanted, kept| {
        (wanted != kept).then(|| format!("an RS-485 `{key}` of {wanted}ms (it chose {kept}ms)"))
    };
    if changed & ENABLED != 0 {
        Some("RS-485 direction control".to_owned())
    } else if changed & RTS_ON_SEND != 0 {
        Some(format!("RS-485 with `rts_on_send = {}`", wanted.flags & RTS_ON_SEND != 0))
    } else {
        delay("delay_before", wanted.milliseconds_before, kept.milliseconds_before)
            .or_else(|| delay("delay_after", wanted.milliseconds_after, kept.milliseconds_after))
    }
}

fn unsupported(error: io::Error) -> Failure {
    Fault::NoPort.because(format!(
        "the driver refuses RS-485 direction control: {error} \
         (leave `rs485` out for an adapter that switches by itself)"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOW: Rs485 = Rs485 {
        rts_on_send: false,
        delay_before: Duration::ZERO,
        delay_after: Duration::from_millis(250),
    };

    #[test]
    fn the_bus_termination_is_kept() {
        let found = KernelRs485 { flags: TERMINATE_BUS | RTS_ON_SEND, ..KernelRs485::default() };
        assert_eq!(SLOW.on_top_of(found).flags, ENABLED | RTS_AFTER_SEND | TERMINATE_BUS);
    }

    #[test]
    fn what_the_driver_writes_back_differently_is_refused() {
        let wanted = SLOW.on_top_of(KernelRs485::default());
        assert_eq!(refusal(wanted, wanted), None);
        for (kept, refused) in [
            (KernelRs485 { flags: 0, ..wanted }, "RS-485 direction control"),
            (
                KernelRs485 { flags: ENABLED | RTS_ON_SEND, ..wanted },
                "RS-485 with `rts_on_send = false`",
            ),
            (
                KernelRs485 { milliseconds_after: 100, ..wanted },
                "an RS-485 `delay_after` of 250ms (it chose 100ms)",
            ),
        ] {
            assert_eq!(refusal(wanted, kept).unwrap(), refused);
        }
    }
}
