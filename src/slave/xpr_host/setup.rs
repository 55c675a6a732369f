//! The protocol and options that a slave has chosen for its transfers.

use std::sync::Arc;

use crate::base::fault::Result;
use crate::lang::Builtin;
use crate::pattern::Pattern;
use crate::slave::{Runtime, Wpi};
use crate::transfer::Setup;

const DEFAULT_PROTOCOL: &str = "zmodem";

impl Runtime {
    /// Builds a [`Setup`] from this runtime's protocols and folders.
    pub(crate) fn transfer_setup(
        &self,
        protocol: &str,
        letters: &str,
        options: Vec<(String, Vec<u8>)>,
    ) -> Result<Setup> {
        Setup::new(&self.table().protocols, self.transfer_defaults(), protocol, letters, options)
    }
}

impl Wpi {
    /// Selects `setup` for later transfers, and opens the port. After an error the previous setup
    /// remains.
    pub(crate) async fn set_up_transfers(&mut self, setup: Result<Setup>) -> Result<()> {
        self.set_builtin(Builtin::XprSetup, 0);
        let setup = setup?;
        self.line().await?;
        self.set_builtin(Builtin::XprSetup, setup.flags.bits());
        self.set_builtin(Builtin::Rc, 0);
        self.transfers.setup = Some(Arc::new(setup));
        Ok(())
    }

    /// Selects `setup`, and returns the one that it replaces.
    pub(crate) fn replace_transfer_setup(
        &mut self,
        setup: Option<Arc<Setup>>,
    ) -> Option<Arc<Setup>> {
        std::mem::replace(&mut self.transfers.setup, setup)
    }

    pub(super) fn transfer_setup(&self) -> Result<Arc<Setup>> {
        match &self.transfers.setup {
            Some(setup) => Ok(setup.clone()),
            None => self.runtime.transfer_setup(DEFAULT_PROTOCOL, "", Vec::new()).map(Arc::new),
        }
    }

    /// Returns the pattern that starts a download when a wait sees it, if `auto=` is on.
    pub(crate) fn auto_trigger(&self) -> Option<Pattern> {
        self.transfers.setup.as_ref()?.trigger.clone().filter(|_| !self.transfers.is_busy())
    }
}
