//! The messages with which RFC 2217 controls a remote serial port.

use super::telnet::com_port_frame;
use crate::base::settings::{Flow, Parity, Settings};
use crate::transport::{InputSignal, OutputSignal};

const SET_BAUD: u8 = 1;
const SET_DATA_SIZE: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_SIZE: u8 = 4;
const SET_CONTROL: u8 = 5;
const MODEM_STATE: u8 = 7;
const SUSPEND: u8 = 8;
const RESUME: u8 = 9;
const SET_MODEM_STATE_MASK: u8 = 11;
/// A server's command codes are the client's plus this.
const FROM_SERVER: u8 = 100;

/// The settings that a server acknowledges, in the order of their commands.
const SETTING_NAMES: [&str; 4] = ["rate", "data bits", "parity", "stop bits"];

/// What a server has reported about its port.
#[derive(Clone, Debug, Default)]
pub(super) struct Report {
    /// Whether the server supports RFC 2217, or `None` if it has not answered yet.
    pub agreed: Option<bool>,
    /// The server has asked us to stop sending.
    pub suspended: bool,
    /// The number of timing marks that the server has answered.
    pub marks: u64,
    acknowledged: [Option<u32>; 4],
    modem_state: Option<u8>,
}

impl Report {
    /// Processes the body of one subnegotiation.
    pub fn note(&mut self, message: &[u8]) {
        let Some((command, value)) = message.split_first() else { return };
        match command.wrapping_sub(FROM_SERVER) {
            setting @ SET_BAUD..=SET_STOP_SIZE => {
                let number = value.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte));
                self.acknowledged[usize::from(setting - SET_BAUD)] = Some(number);
            }
            MODEM_STATE => self.modem_state = value.first().copied(),
            SUSPEND => self.suspended = true,
            RESUME => self.suspended = false,
            _ => {}
        }
    }

    pub fn forget_settings(&mut self) {
        self.acknowledged = [None; 4];
    }

    pub fn has_all_settings(&self) -> bool {
        self.acknowledged.iter().all(Option::is_some)
    }

    /// Returns the first of `settings` for which the server acknowledged a different value.
    pub fn refused(&self, settings: Settings) -> Option<&'static str> {
        let pairs = self.acknowledged.into_iter().zip(numbers(settings));
        let mut differs = pairs.map(|(kept, asked)| kept.is_some_and(|kept| kept != asked));
        SETTING_NAMES.into_iter().find(|_| differs.next() == Some(true))
    }

    /// Returns the state of a control signal, if the server reports them.
    pub fn signal(&self, signal: InputSignal) -> Option<bool> {
        let bit = match signal {
            InputSignal::Cd => 0x80,
            InputSignal::Ri => 0x40,
            InputSignal::Dsr => 0x20,
            InputSignal::Cts => 0x10,
        };
        self.modem_state.map(|state| state & bit != 0)
    }
}

fn numbers(Settings { baud, format, .. }: Settings) -> [u32; 4] {
    let parity = match format.parity {
        Parity::None => 1,
        Parity::Odd => 2,
        Parity::Even => 3,
        Parity::Mark => 4,
        Parity::Space => 5,
    };
    [baud, format.data_bits.into(), parity, format.stop_bits.into()]
}

pub(super) fn configure(settings: Settings) -> Vec<u8> {
    let [baud, data_bits, parity, stop_bits] = numbers(settings).map(u32::to_be_bytes);
    let flow = match settings.flow {
        Flow::None => 1,
        Flow::XonXoff => 2,
        Flow::RtsCts => 3,
    };
    [
        com_port_frame(SET_BAUD, &baud),
        com_port_frame(SET_DATA_SIZE, &data_bits[3..]),
        com_port_frame(SET_PARITY, &parity[3..]),
        com_port_frame(SET_STOP_SIZE, &stop_bits[3..]),
        com_port_frame(SET_CONTROL, &[flow]),
    ]
    .concat()
}

/// Asks the server to report every change in the control signals.
pub(super) fn watch_signals() -> Vec<u8> {
    com_port_frame(SET_MODEM_STATE_MASK, &[0xff])
}

pub(super) fn set_signal(signal: OutputSignal, on: bool) -> Vec<u8> {
    let raise = match signal {
        OutputSignal::Dtr => 8,
        OutputSignal::Rts => 11,
    };
    com_port_frame(SET_CONTROL, &[raise + u8::from(!on)])
}

pub(super) fn set_break(on: bool) -> Vec<u8> {
    com_port_frame(SET_CONTROL, &[if on { 5 } else { 6 }])
}
