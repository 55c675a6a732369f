//! Two pseudo-terminals joined by a cable. The test controls the speed from the near end.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::support::{Device, until};

pub struct NullModem {
    ends: [Device; 2],
    forward: Arc<Throttle>,
    backward: Arc<Throttle>,
}

struct Throttle {
    flow: Mutex<Flow>,
    opened: Condvar,
}

struct Flow {
    passed: usize,
    limit: usize,
    /// How long each read takes to cross.
    pace: Duration,
}

impl NullModem {
    pub fn new() -> Self {
        Self::with(usize::MAX, Duration::ZERO)
    }

    /// Carries about `limit` bytes from the near end, and no more until it is released.
    pub fn held_after(limit: usize) -> Self {
        Self::with(limit, Duration::ZERO)
    }

    /// Carries under 1 MB a second, so that a file of 1 GB outlasts any test.
    pub fn slow() -> Self {
        Self::with(usize::MAX, Duration::from_millis(5))
    }

    fn with(limit: usize, pace: Duration) -> Self {
        let ends = [Device::new(), Device::new()];
        let forward = relay(&ends[0].master, &ends[1].master, Flow { passed: 0, limit, pace });
        let backward = relay(
            &ends[1].master,
            &ends[0].master,
            Flow { passed: 0, limit: usize::MAX, pace: Duration::ZERO },
        );
        Self { ends, forward, backward }
    }

    pub fn near(&self) -> &str {
        &self.ends[0].path
    }

    pub fn far(&self) -> &str {
        &self.ends[1].path
    }

    /// The bytes that have crossed from the near end.
    pub fn passed(&self) -> usize {
        self.forward.flow.lock().passed
    }

    pub fn has_answered(&self) -> bool {
        self.backward.flow.lock().passed > 0
    }

    #[track_caller]
    pub fn await_passed(&self, bytes: usize) {
        until("the transfer to get going", || self.passed() >= bytes);
    }

    pub fn release(&self) {
        self.forward.flow.lock().limit = usize::MAX;
        self.forward.opened.notify_all();
    }
}

impl Drop for NullModem {
    fn drop(&mut self) {
        self.release();
    }
}

fn relay(from: &File, to: &File, flow: Flow) -> Arc<Throttle> {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let throttle = Arc::new(Throttle { flow: Mutex::new(flow), opened: Condvar::new() });
    let shared = throttle.clone();
    std::thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let mut flow = shared.flow.lock();
            shared.opened.wait_while(&mut flow, |flow| flow.passed >= flow.limit);
            flow.passed += count;
            let pace = flow.pace;
            drop(flow);
            std::thread::sleep(pace);
            let _ = to.write_all(&buffer[..count]);
        }
    });
    throttle
}
