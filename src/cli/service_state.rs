//! Finds the state folder that a configuration's service uses.
//!
//! systemd names that folder only in the service's own environment. A shell or a cron job that
//! names the same configuration would otherwise fill a queue that no daemon reads.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::base::file_id::FileId;
use crate::base::time::Time;
use crate::config::Config;
use crate::control::{Bytes, Client, Status, find_socket};
use crate::store::database::FILE_NAME;

use super::client::Remote;

/// How long a daemon has to say which configuration it runs.
const ANSWER_TIME: Time = Time::seconds(2);

/// Another state folder than the configuration's default.
pub(super) struct ServiceState {
    pub state_dir: PathBuf,
    /// The service, if it is running.
    pub daemon: Option<Client>,
}

pub(super) async fn find(config: &Config, socket: Option<&Path>) -> Option<ServiceState> {
    let file = FileId::at(config.path.as_ref().filter(|_| config.daemon.is_state_dir_guessed)?)?;
    let sockets = [
        socket.map(Path::to_owned),
        config.daemon.socket.clone(),
        Remote::socket_from_environment(),
        Some(find_socket()),
    ];
    for socket in sockets.into_iter().flatten().collect::<indexmap::IndexSet<_>>() {
        if let Some(service) = ANSWER_TIME.deadline().timeout(ask(&socket, file)).await.flatten() {
            return Some(service).filter(|service| service.state_dir != config.daemon.state_dir);
        }
    }
    let is_in_use = |(config, state_dir): &(PathBuf, PathBuf)| {
        FileId::at(config) == Some(file) && state_dir.join(FILE_NAME).exists()
    };
    packaged_units().find(is_in_use).map(|(_, state_dir)| ServiceState { state_dir, daemon: None })
}

/// Returns the state of the daemon at `socket`, if that runs this configuration file.
async fn ask(socket: &Path, file: FileId) -> Option<ServiceState> {
    let path = |Bytes(path)| PathBuf::from(OsString::from_vec(path));
    let mut daemon = Client::connect(socket).await.ok()?;
    let status = daemon.call(&Status {}).await.ok()?;
    let state_dir = path(status.state_dir?);
    (FileId::at(&path(status.config?))? == file)
        .then_some(ServiceState { state_dir, daemon: Some(daemon) })
}

/// Returns the configuration and the state folder of each unit in `systemd/`.
fn packaged_units() -> impl Iterator<Item = (PathBuf, PathBuf)> {
    let folder = |variable, default| {
        std::env::var_os(variable)
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(default)))
    };
    let user = folder("XDG_CONFIG_HOME", ".config").zip(folder("XDG_STATE_HOME", ".local/state"));
    let units = [("/etc".into(), "/var/lib".into())].into_iter().chain(user);
    units
        .map(|(config, state): (PathBuf, PathBuf)| (config.join("wpl/wpl.toml"), state.join("wpl")))
}
