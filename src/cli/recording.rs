//! Records each line of a run in a transcript of its own, or replays it from there.

use std::path::{Path, PathBuf};

use async_trait::async_trait;

use crate::base::blocking;
use crate::base::fault::Result;
use crate::base::name::Name;
use crate::line::PortConfig;
use crate::slave::{MAIN_LINE, PortRouter};
use crate::transcript::{self, Entry, TranscriptConfig};
use crate::transport::Device;

/// The transcripts of one run. The path is that of the main line's, and the others are next to it:
/// `boot.log` and `boot.meter.log`.
#[derive(Clone)]
pub(super) enum Recording {
    Record(PathBuf),
    Replay(PathBuf),
}

impl Recording {
    pub fn main_file(&self) -> &Path {
        let (Self::Record(file) | Self::Replay(file)) = self;
        file
    }

    /// Returns the file of a line, which belongs to the first slave or else to `other_slave`.
    fn file_of(&self, other_slave: Option<&Name>, line: &Name) -> PathBuf {
        let main = self.main_file();
        if other_slave.is_none() && *line == Name::new(MAIN_LINE) {
            return main.to_owned();
        }
        let names = other_slave.into_iter().chain([line]).map(|name| name.as_str().to_lowercase());
        let file = main.with_extension(names.collect::<Vec<_>>().join("."));
        file.with_added_extension(main.extension().unwrap_or_default())
    }

    /// Returns the files of all lines that exist.
    pub fn existing_files(&self) -> Vec<PathBuf> {
        let main = self.main_file();
        let is_ours = |file: &PathBuf| {
            file.file_prefix() == main.file_prefix() && file.extension() == main.extension()
        };
        let entries = main.parent().and_then(|folder| folder.read_dir().ok()).into_iter().flatten();
        entries.flatten().map(|entry| entry.path()).filter(is_ours).collect()
    }

    /// Returns the port to use in place of `resolved`, which the script has named `text`.
    pub async fn port_for(
        &self,
        other_slave: Option<&Name>,
        line: &Name,
        text: &str,
        resolved: Result<PortConfig>,
    ) -> Result<PortConfig> {
        let file = self.file_of(other_slave, line);
        if let Self::Record(_) = self {
            // A rotated file could not be replayed.
            let transcript =
                TranscriptConfig { max_bytes: u64::MAX, ..TranscriptConfig::for_replay(file) };
            transcript.check_file()?;
            return Ok(PortConfig { transcript: Some(transcript), ..resolved? });
        }
        let replay = PortConfig { name: Name::new(text), ..PortConfig::bare(Device::Replay(file)) };
        let port = match resolved {
            Ok(port @ PortConfig { device: Device::Replay(_), .. }) => port,
            Ok(PortConfig { name, settings, newline, modem, .. }) => {
                PortConfig { name, settings, newline, modem, ..replay }
            }
            // The machine that replays need not know the ports of the one that recorded.
            Err(_) => replay,
        };
        Ok(with_recorded_newline(port).await)
    }
}

/// Gives a replay the line ending of the port that was recorded.
pub(super) async fn with_recorded_newline(port: PortConfig) -> PortConfig {
    let Device::Replay(file) = port.device.clone() else { return port };
    // Opening the port reports a file that cannot be loaded.
    let recorded = move || transcript::load(&file).ok()?.iter().find_map(Entry::newline);
    PortConfig {
        newline: blocking::TRANSCRIPTS.run(recorded).await.unwrap_or(port.newline),
        ..port
    }
}

/// Records or replays the further lines of the slave that `wpl run` has started.
pub(super) struct FurtherLines {
    pub slave: Name,
    pub recording: Recording,
}

#[async_trait]
impl PortRouter for FurtherLines {
    async fn route(
        &self,
        slave: &Name,
        line: &Name,
        text: &str,
        resolved: Result<PortConfig>,
    ) -> Result<PortConfig> {
        // Nothing can be put next to a file such as /dev/stderr.
        let is_special =
            self.recording.main_file().symlink_metadata().is_ok_and(|it| !it.is_file())
                && matches!(self.recording, Recording::Record(_));
        if *slave != self.slave || *line == Name::new(MAIN_LINE) || is_special {
            return resolved;
        }
        self.recording.port_for(None, line, text, resolved).await
    }
}
