//! The delay before a slave is restarted.

use std::time::Duration;

use crate::base::fault::Fault;
use crate::slave::Ending;

const MIN_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(60);
/// The maximum delay after a success or a hang-up, when a longer one would only miss calls.
const MAX_DELAY_IF_EXPECTED: Duration = Duration::from_secs(1);
/// A run of this length resets the delay.
const HEALTHY_RUN: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct BackOff {
    last: Duration,
}

impl BackOff {
    /// Returns the delay after a run that `lasted` this long. It doubles while runs stay short.
    pub fn after(&mut self, ending: &Ending, lasted: Duration) -> Duration {
        let is_expected = match ending {
            Ending::Failed(failure) => matches!(failure.fault(), Fault::NoCarrier | Fault::Lost),
            other => other.status() == 0,
        };
        let max = if is_expected { MAX_DELAY_IF_EXPECTED } else { MAX_DELAY };
        self.last =
            if lasted >= HEALTHY_RUN { MIN_DELAY } else { (self.last * 2).clamp(MIN_DELAY, max) };
        self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delays(fault: Fault, runs: &[u64]) -> Vec<u128> {
        let (mut back_off, ending) = (BackOff::default(), Ending::Failed(fault.because("")));
        runs.iter()
            .map(|seconds| back_off.after(&ending, Duration::from_secs(*seconds)).as_millis())
            .collect()
    }

    #[test]
    fn delays_double_up_to_a_minute_and_a_healthy_run_resets_them() {
        let expected = [250, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000, 250];
        assert_eq!(delays(Fault::Failed, &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 10]), expected);
    }

    #[test]
    fn callers_who_hang_up_never_cost_more_than_a_second() {
        assert_eq!(delays(Fault::NoCarrier, &[0; 5]), [250, 500, 1000, 1000, 1000]);
    }
}
