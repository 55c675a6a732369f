//! The messages with which RFC 2217 controls a remote serial port.

mod request;

pub(crate) use self::request::{Control, Request, modem_state_notice};
use super::telnet::com_port_frame;
use crate::base::settings::{Flow, Parity, Settings};
use crate::transport::{InputSignal, OutputSignal};

const SIGNATURE: u8 = 0;
const SET_BAUD: u8 = 1;
const SET_DATA_SIZE: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_SIZE: u8 = 4;
const SET_CONTROL: u8 = 5;
const MODEM_STATE: u8 = 7;
const SUSPEND: u8 = 8;
const RESUME: u8 = 9;
const SET_LINE_STATE_MASK: u8 = 10;
const SET_MODEM_STATE_MASK: u8 = 11;
const PURGE: u8 = 12;
/// A server's command codes are the client's plus this.
const FROM_SERVER: u8 = 100;

/// The settings that a server acknowledges, in the order of their commands.
const SETTING_NAMES: [&str; 4] = ["rate", "data bits", "parity", "stop bits"];

/// The parities and the kinds of flow control, in the order of their numbers from 1.
const PARITIES: [Parity; 5] =
    [Parity::None, Parity::Odd, Parity::Even, Parity::Mark, Parity::Space];
const FLOWS: [Flow; 3] = [Flow::None, Flow::XonXoff, Flow::RtsCts];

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
                self.acknowledged[usize::from(setting - SET_BAUD)] = Some(number(value));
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
        self.modem_state.map(|state| state & state_bit(signal) != 0)
    }
}

/// Returns the bit that stands for a signal in the modem state.
pub(crate) fn state_bit(signal: InputSignal) -> u8 {
    match signal {
        InputSignal::Cd => 0x80,
        InputSignal::Ri => 0x40,
        InputSignal::Dsr => 0x20,
        InputSignal::Cts => 0x10,
    }
}

fn number(value: &[u8]) -> u32 {
    value.iter().fold(0, |sum, byte| sum << 8 | u32::from(*byte))
}

/// Returns the number of `item`, counting from 1.
fn number_in<T: PartialEq>(list: &[T], item: T) -> u8 {
    list.iter().position(|known| *known == item).map_or(0, |index| index as u8 + 1)
}

fn numbers(Settings { baud, format, .. }: Settings) -> [u32; 4] {
    let parity = number_in(&PARITIES, format.parity);
    [baud, format.data_bits.into(), parity.into(), format.stop_bits.into()]
}

pub(super) fn configure(settings: Settings) -> Vec<u8> {
    let [baud, data_bits, parity, stop_bits] = numbers(settings).map(u32::to_be_bytes);
    let flow = number_in(&FLOWS, settings.flow);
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
    com_port_frame(SET_CONTROL, &[Control::Signal(signal).number(on)])
}

pub(super) fn set_break(on: bool) -> Vec<u8> {
    com_port_frame(SET_CONTROL, &[Control::Break.number(on)])
}
