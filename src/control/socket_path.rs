//! The default location of the control socket.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::process::geteuid;

const SYSTEM_SOCKET: &str = "/run/wpl/wpl.sock";
const FILE: &str = "wpl.sock";

fn folder_in(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable)
        .and_then(|folders| std::env::split_paths(&folders).next())
        .filter(|path| path.is_absolute())
}

/// Returns the socket in the user's runtime folder, or in a per-user folder under `/tmp` if there
/// is none.
fn user_socket() -> PathBuf {
    let folder = match folder_in("XDG_RUNTIME_DIR") {
        Some(runtime) => runtime.join("wpl"),
        None => format!("/tmp/wpl-{}", geteuid().as_raw()).into(),
    };
    folder.join(FILE)
}

/// Whether `path` is missing, or belongs to this user.
fn is_ours_or_missing(path: &Path) -> bool {
    path.symlink_metadata().map_or(true, |found| found.uid() == geteuid().as_raw())
}

/// Returns the path at which a daemon listens, or `None` if another user owns its folder.
pub(crate) fn default_socket() -> Option<PathBuf> {
    match folder_in("RUNTIME_DIRECTORY") {
        Some(from_systemd) => Some(from_systemd.join(FILE)),
        None if geteuid().is_root() && folder_in("XDG_RUNTIME_DIR").is_none() => {
            Some(SYSTEM_SOCKET.into())
        }
        None => {
            Some(user_socket()).filter(|socket| socket.parent().is_some_and(is_ours_or_missing))
        }
    }
}

/// Returns the path that a client connects to.
pub(crate) fn find_socket() -> PathBuf {
    Some(user_socket())
        .filter(|socket| socket.exists() && is_ours_or_missing(socket))
        .unwrap_or(SYSTEM_SOCKET.into())
}
