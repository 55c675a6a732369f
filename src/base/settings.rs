//! A serial line's rate, character format and flow control.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::escape::quoted;
use super::fault::{Failure, Fault, Result};

/// The settings of a serial line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The rate in bits per second.
    pub baud: u32,
    /// Data bits, parity and stop bits.
    pub format: Format,
    /// Flow control.
    pub flow: Flow,
}

impl Default for Settings {
    fn default() -> Self {
        Self { baud: 115_200, format: Format::EIGHT_N_1, flow: Flow::None }
    }
}

impl Settings {
    /// Returns the time that one character takes on the wire.
    pub(crate) fn character_time(self) -> Duration {
        let Format { data_bits, parity, stop_bits } = self.format;
        let bits = 1 + data_bits + u8::from(parity != Parity::None) + stop_bits;
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }

    /// Returns these settings as a binary transfer needs them: 8N1, without XON/XOFF.
    #[must_use]
    pub fn transparent(self) -> Self {
        let flow = if self.flow == Flow::XonXoff { Flow::None } else { self.flow };
        Self { format: Format::EIGHT_N_1, flow, ..self }
    }
}

/// The framing of one character, written as in `8N1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// From 5 to 8.
    pub data_bits: u8,
    /// The kind of parity bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

impl Format {
    /// Eight data bits, no parity, one stop bit.
    pub const EIGHT_N_1: Self = Self { data_bits: 8, parity: Parity::None, stop_bits: 1 };
}

/// The kind of a character's parity bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Parity {
    /// There is no parity bit.
    None = b'N',
    /// The count of ones is even.
    Even = b'E',
    /// The count of ones is odd.
    Odd = b'O',
    /// Always one.
    Mark = b'M',
    /// Always zero.
    Space = b'S',
}

impl FromStr for Format {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        let parities = [Parity::None, Parity::Even, Parity::Odd, Parity::Mark, Parity::Space];
        if let [data @ b'5'..=b'8', letter, stop @ b'1'..=b'2'] = text.as_bytes()
            && let Some(parity) =
                parities.into_iter().find(|parity| *parity as u8 == letter.to_ascii_uppercase())
        {
            return Ok(Self { data_bits: data - b'0', parity, stop_bits: stop - b'0' });
        }
        Err(Fault::Script.because(format!(
            "{} is not a format: write 5 to 8 data bits, parity N, E, O, M or S, \
             and 1 or 2 stop bits, as in 8N1",
            quoted(text)
        )))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.data_bits, char::from(self.parity as u8), self.stop_bits)
    }
}

/// The kind of flow control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    /// No flow control.
    None,
    /// Hardware flow control, with the RTS and CTS signals.
    RtsCts,
    /// Software flow control, with the XON and XOFF characters.
    XonXoff,
}

impl Flow {
    fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::RtsCts => "rtscts",
            Self::XonXoff => "xonxoff",
        }
    }
}

impl FromStr for Flow {
    type Err = Failure;

    fn from_str(text: &str) -> Result<Self> {
        [Self::None, Self::RtsCts, Self::XonXoff]
            .into_iter()
            .find(|flow| flow.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| {
                Fault::Script.because(format!(
                    "{} is not a flow control: write none, rtscts or xonxoff",
                    quoted(text)
                ))
            })
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
