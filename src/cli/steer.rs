//! The subcommands that are one plain request each.

use std::ffi::OsString;
use std::path::PathBuf;

use super::client::Remote;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::control::{self, Bytes};

#[derive(clap::Subcommand)]
pub(super) enum Steer {
    /// Put a message in a slave's queue
    Post {
        /// The slave
        name: String,
        /// The message
        #[arg(allow_hyphen_values = true)]
        text: OsString,
    },
    /// End a slave, and wait until its deferred commands have run
    Stop {
        /// The slave
        name: String,
    },
    /// Fail a slave's present wait or transfer
    Abort {
        /// The slave
        name: String,
    },
    /// Load or replace a script
    Load {
        /// The script's name
        name: String,
        /// Its file, which the daemon reads
        file: PathBuf,
    },
    /// Flush a script that no slave is running
    Unload {
        /// The script's name
        name: String,
    },
    /// Read the configuration and its scripts again
    Reload,
    /// End the daemon, and wait until it has unwound
    Shutdown,
}

impl Steer {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        match self {
            Self::Post { name, text } => {
                remote
                    .call(&control::Post { name, text: Bytes::from(text).into(), front: false })
                    .await
            }
            Self::Stop { name } => remote.call(&control::Stop { name }).await,
            Self::Abort { name } => remote.call(&control::Abort { name }).await,
            Self::Load { name, file } => {
                let absolute =
                    std::path::absolute(&file).ok().filter(|path| path.to_str().is_some());
                let unusable = || {
                    Fault::Script.because(format!("{:?} is not a path in UTF-8", file.display()))
                };
                remote.call(&control::Load { name, file: absolute.ok_or_else(unusable)? }).await
            }
            Self::Unload { name } => remote.call(&control::Unload { name }).await,
            Self::Reload => {
                let reloaded = remote.call(&control::Reload {}).await?;
                reloaded
                    .warnings
                    .iter()
                    .for_each(|warning| terminal::note(format_args!("warning: {warning}")));
                return terminal::print(format!("{reloaded}\n"));
            }
            Self::Shutdown => {
                let mut client = remote.connect().await?;
                let asked = client.call(&control::Shutdown {}).await?;
                client.closed().await;
                Ok(asked)
            }
        }
        .map(|_| 0)
    }
}
