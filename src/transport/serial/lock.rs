//! UUCP lock files, and finding the process that holds a device.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{env, fmt, process};

/// Another process that holds the device.
#[derive(Debug, PartialEq)]
pub(super) struct Holder {
    pid: u32,
    program: Option<String>,
}

impl Holder {
    /// Returns the process `pid`, unless it has ended.
    fn alive(pid: u32) -> Option<Self> {
        let process = rustix::process::Pid::from_raw(pid.try_into().ok()?)?;
        if rustix::process::test_kill_process(process) == Err(rustix::io::Errno::SRCH) {
            return None;
        }
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        let named = stat.split_once('(').and_then(|(_, rest)| rest.rsplit_once(") "));
        let is_zombie = named.is_some_and(|(_, state)| state.starts_with('Z'));
        (!is_zombie).then(|| Self { pid, program: named.map(|(name, _)| name.to_owned()) })
    }

    /// Finds the process that has an `flock` on the device.
    pub fn of_flock(device: &Path) -> Option<Self> {
        let metadata = fs::metadata(device).ok()?;
        let (major, minor) = (rustix::fs::major(metadata.dev()), rustix::fs::minor(metadata.dev()));
        let inode = format!("{major:02x}:{minor:02x}:{}", metadata.ino());
        fs::read_to_string("/proc/locks").ok()?.lines().find_map(|line| {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                [_, "FLOCK", _, _, pid, file, ..] if file == inode => {
                    Self::alive(pid.parse().ok()?)
                }
                _ => None,
            }
        })
    }

    /// Finds another process that has the device open, among those that this user can inspect.
    pub fn of_descriptor(device: &Path) -> Option<Self> {
        let has_it_open = |pid: &u32| {
            let mut open = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
            open.any(|entry| fs::read_link(entry.path()).is_ok_and(|target| target == device))
        };
        let entries = fs::read_dir("/proc").ok()?.flatten();
        let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(|pid| *pid != process::id()).filter(has_it_open).find_map(Self::alive)
    }

    /// Returns the live process that a lock file names, in text or in the old binary form.
    fn of_file(path: &Path) -> Option<Self> {
        // Anyone can write to the lock folder, so this could be a symbolic link or a FIFO.
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let file = File::options().read(true).custom_flags(flags).open(path).ok()?;
        let mut content = Vec::new();
        file.take(64).read_to_end(&mut content).ok()?;
        let written = str::from_utf8(&content).ok().and_then(|t| t.split_whitespace().next());
        let binary = || content.as_slice().try_into().ok().map(u32::from_ne_bytes);
        let pid = written.and_then(|pid| pid.parse().ok()).or_else(binary)?;
        // Our own pid is left over from before a restart. Within this process, `flock` decides.
        Self::alive(pid).filter(|holder| holder.pid != process::id())
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "process {}", self.pid)?;
        self.program.iter().try_for_each(|name| write!(f, " ({})", name.escape_debug()))
    }
}

/// The lock files that this process created for one device. Dropping it removes them.
pub(super) struct UucpLock(Vec<PathBuf>);

impl UucpLock {
    /// Returns the process that has locked `device`. Check this before opening, because opening
    /// raises DTR.
    pub fn holder(device: &Path) -> Option<Holder> {
        paths(device).iter().find_map(|path| Holder::of_file(path))
    }

    /// Creates the lock files, if the lock folder is writable. It fails only if another process was
    /// quicker.
    pub fn take(device: &Path) -> Result<Self, Holder> {
        let mut lock = Self(Vec::new());
        for path in paths(device) {
            if let Some(holder) = Holder::of_file(&path) {
                return Err(holder);
            }
            // Another user's stale file cannot be removed, but it does not block anyone.
            let _ = fs::remove_file(&path);
            match create(&path) {
                Ok(()) => lock.0.push(path),
                Err(error) => match Holder::of_file(&path) {
                    Some(holder) => return Err(holder),
                    None => tracing::debug!(
                        "continuing without the lock file {}: {error}",
                        path.display()
                    ),
                },
            }
        }
        Ok(lock)
    }
}

impl Drop for UucpLock {
    fn drop(&mut self) {
        for path in &self.0 {
            let _ = fs::remove_file(path);
        }
    }
}

fn create(path: &Path) -> io::Result<()> {
    let mut file = File::create_new(path)?;
    file.write_all(format!("{:10}\n", process::id()).as_bytes())?;
    file.set_permissions(fs::Permissions::from_mode(0o644))
}

/// Returns the lock file paths. Programs agree on `LCK..ttyS0`, but for `/dev/pts/3` some use
/// `LCK..3` and others `LCK..pts_3`.
fn paths(device: &Path) -> Vec<PathBuf> {
    let folder = env::var_os("WPL_LOCK_DIR").map_or_else(|| "/var/lock".into(), PathBuf::from);
    let below_dev = device.strip_prefix("/dev").unwrap_or(device).to_string_lossy();
    let last = device.file_name().unwrap_or_default().to_string_lossy();
    let mut names = vec![below_dev.replace('/', "_"), last.into_owned()];
    names.dedup();
    names.iter().map(|name| folder.join(format!("LCK..{name}"))).collect()
}
