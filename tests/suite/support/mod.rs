//! What the tests share: a folder to work in, the binary, a daemon and the far end of a line.

mod daemon;
mod device;
mod folder;
mod listeners;
mod peer;
mod process;
mod qmp;
mod rig;
pub mod terminal;
mod tmux;
mod uboot;
mod user;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use daemon::Daemon;
pub use device::Device;
pub use folder::Folder;
pub use listeners::{stop_listening, unused_address};
pub use peer::{Cable, Peer, relay};
pub use process::{Finished, Process};
pub use qmp::Qmp;
pub use rig::{Rig, plug_in, unplug};
pub use tmux::Tmux;
pub use uboot::UBoot;
pub use user::{CTRL_T, User};

/// How long a test waits for what must happen, even on a machine that is very busy.
pub const TIMEOUT: Duration = Duration::from_secs(120);

/// The root of the source tree.
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The program under test.
pub fn binary() -> PathBuf {
    std::env::var_os("WPL_TEST_BINARY").unwrap_or(env!("CARGO_BIN_EXE_wpl").into()).into()
}

/// Polls until `poll` returns a value.
#[track_caller]
pub fn until_some<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let (began, mut pause) = (Instant::now(), Duration::from_millis(2));
    loop {
        if let Some(found) = poll() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    until_some(what, || holds().then_some(()));
}

/// Returns random bytes, which are the same for the same seed.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
