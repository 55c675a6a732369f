//! How long a slave rests before it is restarted.

use std::time::Duration;

use crate::base::fault::Fault;
use crate::slave::Ending;

const SHORTEST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(60);
/// After an ending that the far end caused, since a longer rest would only miss calls.
const LONGEST_IF_BLAMELESS: Duration = Duration::from_secs(1);
/// A run of this length shows that the trouble had passed.
const HEALTHY_RUN: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct BackOff {
    last: Duration,
}

impl BackOff {
    /// The rest after a run that `lasted` so long. It doubles while runs stay short.
    pub fn after(&mut self, ending: &Ending, lasted: Duration) -> Duration {
        let is_blameless = match ending {
            Ending::Failed(failure) => matches!(failure.fault(), Fault::NoCarrier | Fault::Lost),
            other => other.status() == 0,
        };
        let longest = if is_blameless { LONGEST_IF_BLAMELESS } else { LONGEST };
        self.last =
            if lasted >= HEALTHY_RUN { SHORTEST } else { (self.last * 2).clamp(SHORTEST, longest) };
        self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rests(fault: Fault, runs: &[u64]) -> Vec<u128> {
        let (mut back_off, ending) = (BackOff::default(), Ending::Failed(fault.because("")));
        runs.iter()
            .map(|seconds| back_off.after(&ending, Duration::from_secs(*seconds)).as_millis())
            .collect()
    }

    #[test]
    fn rests_double_up_to_a_minute_and_a_healthy_run_starts_them_over() {
        let expected = [250, 500, 1000, 2000, 4000, 8000, 16_000, 32_000, 60_000, 60_000, 250];
        assert_eq!(rests(Fault::Failed, &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 10]), expected);
    }

    #[test]
    fn callers_who_hang_up_never_cost_more_than_a_second() {
        assert_eq!(rests(Fault::NoCarrier, &[0; 5]), [250, 500, 1000, 1000, 1000]);
    }
}
