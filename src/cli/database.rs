//! The database access of `wpl queue` and `wpl history`: through a daemon, or direct.

use std::path::PathBuf;

use super::client::Remote;
use super::service_state::{self, ServiceState};
use super::terminal;
use crate::base::fault::Result;
use crate::config::Config;
use crate::control::Client;
use crate::daemon::Query;
use crate::store::Store;
use crate::store::database::FILE_NAME;

#[derive(clap::Args)]
pub(super) struct DatabaseArgs {
    /// Open this configuration's database directly, instead of asking a daemon
    #[arg(short, long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

pub(super) enum Database {
    Served(Client),
    Opened(Store, Box<Config>),
}

impl DatabaseArgs {
    pub async fn open(&self, remote: &Remote) -> Result<Database> {
        let Some(file) = &self.config else { return remote.connect().await.map(Database::Served) };
        let config = Config::load(file).map_err(terminal::load_failure)?;
        let state_dir = match service_state::find(&config, remote.socket.as_deref()).await {
            Some(ServiceState { daemon: Some(daemon), .. }) => return Ok(Database::Served(daemon)),
            Some(ServiceState { state_dir, .. }) => state_dir,
            None => config.daemon.state_dir.clone(),
        };
        if config.daemon.is_state_dir_guessed && !state_dir.join(FILE_NAME).exists() {
            terminal::note(format_args!(
                "note: starting a new database in {} (if a service keeps its own elsewhere, set \
                 `state_dir`)",
                state_dir.display()
            ));
        }
        Ok(Database::Opened(Store::new(&state_dir, 0), Box::new(config)))
    }
}

impl Database {
    pub async fn ask<Q: Query>(&mut self, query: Q) -> Result<Q::Reply> {
        match self {
            Self::Served(client) => client.call(&query).await,
            Self::Opened(store, config) => {
                let reply = query.answer(store, config).await;
                store.close().await;
                reply
            }
        }
    }
}
