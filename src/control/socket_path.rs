//! Where the control socket is, when nobody says.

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

/// In the user's runtime folder, or for a login without one in a folder of its own under `/tmp`.
fn user_socket() -> PathBuf {
    let folder = match folder_in("XDG_RUNTIME_DIR") {
        Some(runtime) => runtime.join("wpl"),
        None => format!("/tmp/wpl-{}", geteuid().as_raw()).into(),
    };
    folder.join(FILE)
}

/// Whether `path` is missing, or belongs to this user.
fn is_not_anothers(path: &Path) -> bool {
    path.symlink_metadata().map_or(true, |found| found.uid() == geteuid().as_raw())
}

/// Where a daemon listens. It is `None` if another user has taken this one's folder.
pub(crate) fn default_socket() -> Option<PathBuf> {
    match folder_in("RUNTIME_DIRECTORY") {
        Some(from_systemd) => Some(from_systemd.join(FILE)),
        None if geteuid().is_root() && folder_in("XDG_RUNTIME_DIR").is_none() => {
            Some(SYSTEM_SOCKET.into())
        }
        None => Some(user_socket()).filter(|socket| socket.parent().is_some_and(is_not_anothers)),
    }
}

/// Where a client calls.
pub(crate) fn find_socket() -> PathBuf {
    Some(user_socket())
        .filter(|socket| socket.exists() && is_not_anothers(socket))
        .unwrap_or(SYSTEM_SOCKET.into())
}
