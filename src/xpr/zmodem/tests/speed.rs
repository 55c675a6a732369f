//! The share of a simulated line that ZMODEM uses. The clock is paused, so the figures are exact.

use std::time::Duration;

use super::succeeds;
use crate::sim::wire::Wire;
use crate::xpr::test_support::{File, Side, modem_line};

async fn share(wire: Wire, size: usize) -> f64 {
    let files = [File::random("f", size)];
    let (sender, receiver) = succeeds(&wire, Side::with(files.clone()), Side::default()).await;
    assert_eq!(receiver.complete(), files);
    let bytes_a_second = f64::from(wire.baud.unwrap()) / 10.0;
    size as f64 / bytes_a_second / sender.elapsed.max(receiver.elapsed).as_secs_f64()
}

#[tokio::test(start_paused = true)]
async fn blocks_and_window_fit_the_noise_however_deep_the_buffers() {
    for (bit_errors, least) in [(0.0, 0.95), (1e-5, 0.85), (1e-4, 0.5)] {
        let mut total = 0.0;
        for seed in 0..3 {
            total +=
                share(Wire { bit_errors, seed, buffer: 1 << 20, ..modem_line() }, 128 << 10).await;
        }
        assert!(total / 3.0 >= least, "{:.3} at {bit_errors}", total / 3.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_line_is_not_flooded_whatever_the_ports_own_rate() {
    for seed in 0..5 {
        let share =
            share(Wire { baud: Some(2400), bit_errors: 1e-4, seed, ..modem_line() }, 8 << 10).await;
        assert!(share > 0.5, "{share:.3} with seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn slow_lines_and_long_ones_are_filled() {
    let cases =
        [(300, 25, 6_000), (2400, 100, 30_000), (115_200, 300, 500_000), (20_000_000, 20, 8 << 20)];
    for (baud, delay, size) in cases {
        let wire =
            Wire { baud: Some(baud), delay: Duration::from_millis(delay), ..Wire::default() };
        let share = share(wire, size).await;
        assert!(share > 0.8, "{share:.3} at {baud} baud and {delay} ms");
    }
}
