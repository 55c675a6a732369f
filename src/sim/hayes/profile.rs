//! A modem's settings, and the formatting of its result codes.

use std::collections::BTreeMap;
use std::time::Duration;

use super::habit::Habit;
use super::sms::Arrival;
use crate::sim::wire::Wire;

/// The rate that is reported for a wire without a rate limit.
const NOMINAL_BAUD: u32 = 115_200;

/// The S-registers that have an effect. The others, up to 255, only store their values.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Register {
    /// Answer after this many rings; 0 for never.
    AutoAnswer = 0,
    RingCount = 1,
    /// A value above 127 disables the escape.
    EscapeCharacter = 2,
    /// Seconds to wait for an answer.
    DialTime = 7,
    /// Tenths of a second from a lost carrier to `NO CARRIER`.
    LossTime = 10,
    /// Fiftieths of a second of silence around an escape.
    GuardTime = 12,
    /// Bits per second, or 0 for no limit.
    Baud = 100,
    /// Milliseconds from end to end.
    Delay = 101,
    /// Flipped bits per million.
    Noise = 102,
    Seed = 103,
    /// Milliseconds from ring to ring.
    RingPeriod = 104,
}

/// A result code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Ok,
    Connect { baud: Option<u32> },
    Ring,
    NoCarrier,
    Error,
    Busy,
    NoAnswer,
}

/// Everything that `ATZ` restores.
#[derive(Clone, Debug)]
pub(crate) struct Profile {
    pub(super) echo: bool,
    pub(super) verbose: bool,
    pub(super) quiet: bool,
    /// `X1` and up: `CONNECT` has a rate.
    pub(super) reports_rate: bool,
    /// `&C1`. Otherwise DCD is always on.
    pub(super) dcd_follows_carrier: bool,
    /// `&D1` and up.
    pub(super) obeys_dtr: bool,
    pub(super) caller_id: bool,
    pub(super) sms_text_mode: bool,
    pub(super) sms_arrival: Arrival,
    pub habits: Vec<Habit>,
    registers: BTreeMap<u32, u32>,
}

impl Default for Profile {
    fn default() -> Self {
        let registers = [
            (Register::EscapeCharacter, b'+'.into()),
            (Register::DialTime, 50),
            (Register::LossTime, 1),
            (Register::GuardTime, 50),
            (Register::RingPeriod, 500),
        ];
        Self {
            echo: true,
            verbose: true,
            quiet: false,
            reports_rate: true,
            dcd_follows_carrier: true,
            obeys_dtr: true,
            caller_id: true,
            sms_text_mode: false,
            sms_arrival: Arrival::default(),
            habits: Vec::new(),
            registers: registers.map(|(register, value)| (register as u32, value)).into(),
        }
    }
}

impl Profile {
    pub fn set(&mut self, register: Register, value: u32) {
        self.registers.insert(register as u32, value);
    }

    pub(super) fn has(&self, habit: Habit) -> bool {
        self.habits.contains(&habit)
    }

    pub(super) fn get(&self, register: Register) -> u32 {
        self.read(register as u32).unwrap_or_default()
    }

    /// Reads a register that counts in units of `unit_ms` milliseconds.
    pub(super) fn time(&self, register: Register, unit_ms: u64) -> Duration {
        Duration::from_millis(u64::from(self.get(register)) * unit_ms)
    }

    /// Reads a register by its number, if it exists.
    pub(super) fn read(&self, register: u32) -> Option<u32> {
        (register <= 255).then(|| self.registers.get(&register).copied().unwrap_or_default())
    }

    /// Sets a register by its number, if `value` is in range.
    pub(super) fn write(&mut self, register: u32, value: u32) -> Option<()> {
        let range = match register {
            100 | 103 => 0..=u32::MAX,
            101 => 0..=60_000,
            102 => 0..=500_000,
            104 => 10..=60_000,
            ..=255 => 0..=255,
            _ => return None,
        };
        range.contains(&value).then(|| {
            self.registers.insert(register, value);
        })
    }

    /// Returns the wire for a call with `other`, using the worse of each of the two modems'
    /// settings.
    pub(super) fn wire_to(&self, other: &Self) -> Wire {
        let greater = |register| self.get(register).max(other.get(register));
        let rates = [self, other].map(|profile| profile.get(Register::Baud));
        Wire {
            baud: rates.into_iter().filter(|rate| *rate > 0).min(),
            delay: Duration::from_millis(greater(Register::Delay).into()),
            bit_errors: f64::from(greater(Register::Noise)) / 1e6,
            seed: greater(Register::Seed).into(),
            ..Wire::default()
        }
    }

    pub(super) fn format_result(&self, outcome: Outcome) -> String {
        let (code, word) = match outcome {
            _ if self.quiet => return String::new(),
            Outcome::Connect { baud } if self.reports_rate => {
                let baud = baud.unwrap_or(NOMINAL_BAUD);
                // Manufacturers agree on the codes for these rates only.
                let code = match baud {
                    1200 => 5,
                    2400 => 10,
                    _ => 1,
                };
                (code, &*format!("CONNECT {baud}"))
            }
            Outcome::Ok => (0, "OK"),
            Outcome::Connect { .. } => (1, "CONNECT"),
            Outcome::Ring => (2, "RING"),
            Outcome::NoCarrier => (3, "NO CARRIER"),
            Outcome::Error => (4, "ERROR"),
            Outcome::Busy => (7, "BUSY"),
            Outcome::NoAnswer => (8, "NO ANSWER"),
        };
        if self.verbose { format!("\r\n{word}\r\n") } else { format!("{code}\r") }
    }

    pub(super) fn format_information(&self, text: &str) -> String {
        format!("{}{text}\r\n", if self.verbose { "\r\n" } else { "" })
    }
}
