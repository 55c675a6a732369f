//! The lines that the programs are measured on.

use std::time::Duration;

/// A line, and the size of the file that is sent over it.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub name: &'static str,
    pub baud: u32,
    /// The time that a byte takes each way.
    pub delay: Duration,
    /// The chance that noise starts at any one data bit.
    pub noise: f64,
    /// For how long the noise then replaces every byte with a random one. With 0, it flips that
    /// bit.
    pub burst: Duration,
    pub file_bytes: usize,
}

const CLEAN: Conditions = Conditions {
    name: "clean",
    baud: 115_200,
    delay: Duration::from_millis(25),
    noise: 0.0,
    burst: Duration::ZERO,
    file_bytes: 128 * 1024,
};

pub const ALL: [Conditions; 6] = [
    CLEAN,
    Conditions { name: "1 bit in 100,000", noise: 1e-5, ..CLEAN },
    Conditions { name: "1 bit in 10,000", noise: 1e-4, ..CLEAN },
    Conditions { name: "bursts", noise: 5e-6, burst: Duration::from_millis(20), ..CLEAN },
    Conditions { name: "600 ms each way", delay: Duration::from_millis(600), ..CLEAN },
    Conditions { name: "2400 baud", baud: 2400, file_bytes: 8 * 1024, ..CLEAN },
];

impl Conditions {
    pub fn bytes_per_second(self) -> f64 {
        f64::from(self.baud) / 10.0
    }

    /// Returns the percentage of the line's capacity that a transfer in `time` has used.
    pub fn share(self, time: Duration) -> f64 {
        100.0 * self.file_bytes as f64 / self.bytes_per_second() / time.as_secs_f64()
    }
}
