//! The server's side of RFC 2217: what a client asks for, and the replies.

use super::{
    FLOWS, FROM_SERVER, MODEM_STATE, PARITIES, PURGE, RESUME, SET_BAUD, SET_CONTROL, SET_DATA_SIZE,
    SET_LINE_STATE_MASK, SET_MODEM_STATE_MASK, SET_PARITY, SET_STOP_SIZE, SIGNATURE, SUSPEND,
    com_port_frame, number, number_in, numbers,
};
use crate::base::settings::Settings;
use crate::transport::OutputSignal;

/// What the numbers of inbound flow control are greater by than those of outbound flow control.
const INBOUND_FLOW: u8 = 13;

/// One message from a client.
#[derive(Debug, PartialEq)]
pub(crate) enum Request {
    /// Sets a setting to a number. Zero, or a number that means nothing here, only asks for it.
    Set(Setting, u32),
    /// Turns a signal on or off, or asks for it.
    Control(Control, Option<bool>),
    ModemState,
    SetModemStateMask(u8),
    Suspend(bool),
    /// A request that changes nothing here, and its reply.
    Answered(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Setting {
    Baud,
    DataBits,
    Parity,
    StopBits,
    Flow,
    /// It cannot be set by itself, because Linux has one setting for both directions.
    InboundFlow,
}

/// A signal that the client drives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Control {
    Break,
    Signal(OutputSignal),
}

impl Request {
    /// Parses the body of a subnegotiation. Returns `None` if it needs neither action nor reply.
    pub fn parse(message: &[u8]) -> Option<Self> {
        Some(match *message {
            [SIGNATURE] => {
                Self::Answered(reply(SIGNATURE, concat!("wpl ", env!("CARGO_PKG_VERSION"))))
            }
            [SET_BAUD, ref rate @ ..] if rate.len() == 4 => Self::Set(Setting::Baud, number(rate)),
            [SET_DATA_SIZE, value] => Self::Set(Setting::DataBits, value.into()),
            [SET_PARITY, value] => Self::Set(Setting::Parity, value.into()),
            [SET_STOP_SIZE, value] => Self::Set(Setting::StopBits, value.into()),
            [SET_CONTROL, value] => Self::control(value),
            [MODEM_STATE, ..] => Self::ModemState,
            [SUSPEND, ..] => Self::Suspend(true),
            [RESUME, ..] => Self::Suspend(false),
            [SET_MODEM_STATE_MASK, mask] => Self::SetModemStateMask(mask),
            // A purge would discard what the transcript and the other clients have a right to.
            [command @ (SET_LINE_STATE_MASK | PURGE), value] => {
                Self::Answered(reply(command, [value]))
            }
            _ => return None,
        })
    }

    fn control(value: u8) -> Self {
        let controls = [
            Control::Break,
            Control::Signal(OutputSignal::Dtr),
            Control::Signal(OutputSignal::Rts),
        ];
        let found = controls.into_iter().find_map(|control| {
            let level = [None, Some(true), Some(false)];
            Some(Self::Control(
                control,
                *level.get(usize::from(value.checked_sub(control.query())?))?,
            ))
        });
        found.unwrap_or(match value {
            INBOUND_FLOW..=16 | 18 => Self::Set(Setting::InboundFlow, 0),
            _ => Self::Set(Setting::Flow, value.into()),
        })
    }

    /// Returns `settings` as this request would change them.
    pub fn applied_to(&self, mut settings: Settings) -> Settings {
        match *self {
            Self::Set(Setting::Baud, baud @ 1..) => settings.baud = baud,
            Self::Set(Setting::DataBits, bits @ 5..=8) => settings.format.data_bits = bits as u8,
            Self::Set(Setting::Parity, n @ 1..=5) => {
                settings.format.parity = PARITIES[n as usize - 1]
            }
            Self::Set(Setting::StopBits, bits @ 1..=2) => settings.format.stop_bits = bits as u8,
            Self::Set(Setting::Flow, n @ 1..=3) => settings.flow = FLOWS[n as usize - 1],
            _ => {}
        }
        settings
    }

    /// Returns the reply to [`Self::SetModemStateMask`].
    pub fn mask_reply(mask: u8) -> Vec<u8> {
        reply(SET_MODEM_STATE_MASK, [mask])
    }
}

impl Setting {
    /// Returns the reply that gives this setting's value in `settings`.
    pub fn reply(self, settings: Settings) -> Vec<u8> {
        let [baud, data_bits, parity, stop_bits] = numbers(settings).map(u32::to_be_bytes);
        let flow = number_in(&FLOWS, settings.flow);
        match self {
            Self::Baud => reply(SET_BAUD, baud),
            Self::DataBits => reply(SET_DATA_SIZE, &data_bits[3..]),
            Self::Parity => reply(SET_PARITY, &parity[3..]),
            Self::StopBits => reply(SET_STOP_SIZE, &stop_bits[3..]),
            Self::Flow => reply(SET_CONTROL, [flow]),
            Self::InboundFlow => reply(SET_CONTROL, [INBOUND_FLOW + flow]),
        }
    }
}

impl Control {
    /// Returns the number that asks for the signal. The next two turn it on and off.
    fn query(self) -> u8 {
        match self {
            Self::Break => 4,
            Self::Signal(OutputSignal::Dtr) => 7,
            Self::Signal(OutputSignal::Rts) => 10,
        }
    }

    pub(super) fn number(self, on: bool) -> u8 {
        self.query() + 1 + u8::from(!on)
    }

    pub fn reply(self, on: bool) -> Vec<u8> {
        reply(SET_CONTROL, [self.number(on)])
    }
}

pub(crate) fn modem_state_notice(state: u8) -> Vec<u8> {
    reply(MODEM_STATE, [state])
}

fn reply(command: u8, value: impl AsRef<[u8]>) -> Vec<u8> {
    com_port_frame(FROM_SERVER + command, value.as_ref())
}
