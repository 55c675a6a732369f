//! The subcommands that only send one request.

use std::ffi::OsString;
use std::path::PathBuf;

use super::client::Remote;
use super::terminal;
use crate::base::fault::{Fault, Result};
use crate::control::{self, Bytes};

#[derive(clap::Subcommand)]
pub(super) enum Simple {
    /// Put a message in a slave's mailbox
    Post {
        /// The slave
        name: String,
        /// The message
        #[arg(allow_hyphen_values = true)]
        text: OsString,
    },
    /// Stop a slave, and wait until its deferred commands have run
    Stop {
        /// The slave
        name: String,
    },
    /// Make a slave's current wait or transfer fail
    Abort {
        /// The slave
        name: String,
    },
    /// Load or replace a script
    Load {
        /// The script's name
        name: String,
        /// The script's file, which the daemon reads
        file: PathBuf,
    },
    /// Unload a script that no slave is running
    Unload {
        /// The script's name
        name: String,
    },
    /// Reload the configuration and its scripts
    Reload,
    /// Shut the daemon down, and wait until every slave has stopped
    Shutdown,
}

impl Simple {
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
                client.closed().await.map(|()| asked)
            }
        }
        .map(|_| 0)
    }
}
