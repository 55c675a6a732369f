//! A port's recent data rates, computed from its counters.

use std::collections::VecDeque;
use std::time::Duration;

/// More than the widest graph has room for.
const KEPT_SAMPLES: usize = 400;

#[derive(Default)]
pub(super) struct Traffic {
    pub inward: Rates,
    pub outward: Rates,
}

/// Bytes per second in one direction.
#[derive(Default)]
pub(super) struct Rates {
    total: Option<u64>,
    latest_first: VecDeque<u64>,
}

impl Rates {
    /// Records the counter's value, `elapsed` after the previous one.
    pub fn note(&mut self, total: u64, elapsed: Duration) {
        let Some(before) = self.total.replace(total) else { return };
        // A counter starts again when its port is replaced.
        let moved = total.checked_sub(before).unwrap_or(total);
        let rate = moved as f64 / elapsed.as_secs_f64().max(0.001);
        self.latest_first.push_front(rate.ceil() as u64);
        self.latest_first.truncate(KEPT_SAMPLES);
    }

    pub fn latest(&self) -> u64 {
        self.latest_first.front().copied().unwrap_or(0)
    }

    /// Returns exactly `count` rates, oldest first.
    pub fn recent(&self, count: usize) -> impl Iterator<Item = u64> {
        (0..count).rev().map(|age| self.latest_first.get(age).copied().unwrap_or(0))
    }
}

/// Scales rates to heights from 0 to `top`. It rounds up, so that a low rate still shows next to a
/// high one.
pub(super) fn heights(rates: &[u64], top: u64) -> impl Iterator<Item = u64> {
    let peak = rates.iter().copied().max().unwrap_or(0).max(1);
    rates.iter().map(move |rate| rate.saturating_mul(top).div_ceil(peak))
}

/// Formats a size such as `950 B`, `11.5 kB` or `240 MB`.
pub(super) fn amount(bytes: u64) -> String {
    let mut scaled = bytes as f64;
    for unit in ["B", "kB", "MB", "GB"] {
        if scaled < 999.5 {
            let decimals = usize::from(unit != "B" && scaled < 99.95);
            return format!("{scaled:.decimals$} {unit}");
        }
        scaled /= 1000.0;
    }
    format!("{scaled:.1} TB")
}

pub(super) fn rate(bytes_per_second: u64) -> String {
    amount(bytes_per_second) + "/s"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_follow_the_counter_even_when_it_starts_again() {
        let mut rates = Rates::default();
        for total in [5000, 7000, 7000, 300] {
            rates.note(total, Duration::from_secs(2));
        }
        assert_eq!(rates.recent(4).collect::<Vec<_>>(), [0, 1000, 0, 150]);
    }

    #[test]
    fn a_trickle_shows_beside_a_flood() {
        assert_eq!(heights(&[0, 1, 500_000, 1_000_000], 8).collect::<Vec<_>>(), [0, 1, 4, 8]);
    }

    #[test]
    fn amounts_have_three_digits_at_most() {
        let formatted = [0, 999, 1000, 11_520, 99_960, 999_600].map(amount);
        assert_eq!(formatted, ["0 B", "999 B", "1.0 kB", "11.5 kB", "100 kB", "1.0 MB"]);
    }
}
