//! `wpl cable`: a simulated null-modem cable between two pseudo-terminals.

use std::path::PathBuf;
use std::time::Duration;

use tokio::io::copy_bidirectional;

use super::signals::Signals;
use super::simulator::{WireOptions, new_terminal};
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::base::pty::DeviceLink;
use crate::sim::wire::Wire;

/// Simulate a slow, long or noisy cable between two ports, until Ctrl-C
#[derive(clap::Args)]
pub(super) struct Cable {
    /// The path for a symbolic link to one end
    near: PathBuf,
    /// The same for the other end
    far: PathBuf,
    #[command(flatten)]
    wire: WireOptions,
}

impl Cable {
    pub async fn run(self) -> Result<u8> {
        let mut signals = Signals::catch()?;
        let WireOptions { baud, delay, noise, seed } = self.wire;
        let (delay, bit_errors) = (Duration::from_millis(delay.into()), f64::from(noise) / 1e6);
        let wire = Wire { baud, delay, bit_errors, seed: seed.into(), ..Wire::default() };
        let (mut near_end, mut far_end) = wire.ends();
        let (mut near, mut far) = (new_terminal()?, new_terminal()?);
        let _links =
            (DeviceLink::new(&self.near, near.path())?, DeviceLink::new(&self.far, far.path())?);
        terminal::note(format_args!(
            "The cable joins {} and {}. Ctrl-C unplugs it.",
            self.near.display(),
            self.far.display()
        ));
        let carrying = async {
            tokio::try_join!(
                copy_bidirectional(&mut near, &mut near_end),
                copy_bidirectional(&mut far, &mut far_end)
            )
        };
        tokio::select! {
            _ = signals.next() => Ok(0),
            Err(error) = carrying => Err(Fault::Lost.because(format!("the cable failed: {error}"))),
        }
    }
}
