//! A modem's settings, and how they make it spell its results.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::sim::wire::Wire;

/// The rate reported for a wire without a limit.
const NOMINAL_BAUD: u32 = 115_200;

/// The S-registers that have an effect. The others up to 255 only keep their values.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Register {
    /// Answer after this many rings; 0 for never.
    AutoAnswer = 0,
    RingCount = 1,
    /// Past 127 there is no escape.
    EscapeCharacter = 2,
    /// Seconds to wait for an answer.
    DialTime = 7,
    /// Tenths of a second from a lost carrier to `NO CARRIER`.
    LossTime = 10,
    /// Fiftieths of a second of silence around an escape.
    GuardTime = 12,
    /// Bits a second; 0 for no limit.
    Baud = 100,
    /// Milliseconds from end to end.
    Delay = 101,
    /// Flipped bits in a million.
    Noise = 102,
    Seed = 103,
    /// Milliseconds from ring to ring.
    RingPeriod = 104,
}

/// What a modem says when a command or a call has come to something.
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
    /// `&C1`; else DCD is always on.
    pub(super) dcd_follows_carrier: bool,
    /// `&D1` and up.
    pub(super) heeds_dtr: bool,
    pub(super) caller_id: bool,
    pub(super) sms_text_mode: bool,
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
            heeds_dtr: true,
            caller_id: true,
            sms_text_mode: false,
            registers: registers.map(|(register, value)| (register as u32, value)).into(),
        }
    }
}

impl Profile {
    pub fn set(&mut self, register: Register, value: u32) {
        self.registers.insert(register as u32, value);
    }

    pub(super) fn get(&self, register: Register) -> u32 {
        self.read(register as u32).unwrap_or_default()
    }

    /// A register that counts in units of `unit_ms` milliseconds.
    pub(super) fn time(&self, register: Register, unit_ms: u64) -> Duration {
        Duration::from_millis(u64::from(self.get(register)) * unit_ms)
    }

    /// The value of a register by its number, if there is such a one.
    pub(super) fn read(&self, register: u32) -> Option<u32> {
        (register <= 255).then(|| self.registers.get(&register).copied().unwrap_or_default())
    }

    /// Sets a register by its number, if it can hold `value`.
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

    /// The wire for a call with `other`: in each respect the worse of the two.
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

    pub(super) fn spell(&self, outcome: Outcome) -> String {
        let (code, word) = match outcome {
            _ if self.quiet => return String::new(),
            Outcome::Connect { baud } if self.reports_rate => {
                let baud = baud.unwrap_or(NOMINAL_BAUD);
                // Makers agree on no other rates' numbers.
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

    pub(super) fn spell_information(&self, text: &str) -> String {
        format!("{}{text}\r\n", if self.verbose { "\r\n" } else { "" })
    }
}
