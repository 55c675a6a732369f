//! Writes a transcript file in batches on a blocking thread, and rotates it by size.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Kind, format};
use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::base::limits::MIB;

/// How long entries are collected before they are written.
const BATCH_TIME: Duration = Duration::from_millis(200);
/// A batch of this size is written immediately.
const BATCH_BYTES: usize = 128 * 1024;
/// The thread that formats a batch yields after about this many bytes.
const YIELD_BYTES: usize = 32 * 1024;
/// The most that may wait for a slow disk. Anything more is dropped and noted, so that the disk
/// never holds up the line.
const BACKLOG_BYTES: usize = 8 * MIB;
/// Bytes that arrive within this time of the start of a transcript line are added to that line.
const JOINED_WITHIN: Duration = Duration::from_millis(100);

/// What follows the count in the note that stands for bytes that could not be written.
pub(crate) const MISSING: &str = "bytes are missing here";

/// Where a port's transcript is written, and how much of it is kept.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TranscriptConfig {
    pub path: PathBuf,
    /// The size at which the file is rotated.
    pub max_bytes: u64,
    /// How many rotated files are kept.
    pub keep: u32,
    /// Whether it also has what only a replay needs: the bytes after `BeginTransfer`, and the port's
    /// line ending.
    pub is_for_replay: bool,
}

impl TranscriptConfig {
    /// Returns the settings for a file that is recorded in order to be replayed.
    pub fn for_replay(path: PathBuf) -> Self {
        Self { is_for_replay: true, ..Self::at(path) }
    }

    pub fn at(path: PathBuf) -> Self {
        Self { path, max_bytes: 16 << 20, keep: 4, is_for_replay: false }
    }

    /// Returns the path of the file that has been rotated this many times.
    pub(super) fn path_at_age(&self, age: u32) -> PathBuf {
        match age {
            0 => self.path.clone(),
            _ => self.path.with_added_extension(age.to_string()),
        }
    }
}

pub(super) struct Transcript {
    config: TranscriptConfig,
    state: Mutex<State>,
    /// Held from taking a batch until it is written, to keep batches in order.
    writing: Mutex<()>,
    batch_full: Notify,
}

#[derive(Default)]
struct State {
    batch: Batch,
    scheduled: bool,
    /// The number of bytes that have been dropped since the last one that was kept.
    omitted: usize,
    problem: Option<String>,
}

#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    runs: Vec<Run>,
}

struct Run {
    at: SystemTime,
    kind: Kind,
    length: usize,
}

impl Batch {
    fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.runs.as_slice())
    }

    fn add(&mut self, at: SystemTime, kind: Kind, bytes: &[u8]) {
        let joins = |run: &Run| {
            run.kind == kind
                && kind.is_traffic()
                && self.bytes.last() != Some(&b'\n')
                && at.duration_since(run.at).is_ok_and(|since| since < JOINED_WITHIN)
        };
        match self.runs.last_mut() {
            Some(run) if joins(run) => run.length += bytes.len(),
            _ => self.runs.push(Run { at, kind, length: bytes.len() }),
        }
        self.bytes.extend_from_slice(bytes);
    }

    /// Formats the batch. During a flood that keeps a processor busy, so it often lets other threads
    /// run. The kernel would otherwise make a reply on another line wait for a whole time slice.
    fn to_text(&self) -> Vec<u8> {
        let (mut text, mut rest) = (Vec::with_capacity(2 * self.size()), self.bytes.as_slice());
        let mut yielded_at = 0;
        for run in &self.runs {
            let mut bytes = rest.split_off(..run.length).unwrap_or_default();
            while !bytes.is_empty() {
                let beyond = bytes.get(YIELD_BYTES..).filter(|_| run.kind.is_traffic());
                let line_end = beyond.and_then(|beyond| memchr::memchr(b'\n', beyond));
                let part =
                    bytes.split_off(..line_end.map_or(bytes.len(), |at| YIELD_BYTES + at + 1));
                format::write(&mut text, run.at, run.kind, part.unwrap_or_default());
                if text.len() - yielded_at > YIELD_BYTES {
                    yielded_at = text.len();
                    std::thread::yield_now();
                }
            }
        }
        text
    }
}

impl State {
    fn note_omission(&mut self) {
        if self.omitted > 0 {
            let note = format!("{} {MISSING}", std::mem::take(&mut self.omitted));
            self.batch.add(SystemTime::now(), Kind::Note, note.as_bytes());
        }
    }
}

impl TranscriptConfig {
    /// Fails if the file exists and is not a transcript, because appending would corrupt it.
    pub fn check_file(&self) -> Result<()> {
        let mut start = Vec::new();
        // If the file cannot be read, the first write reports the error.
        let is_foreign = self.path.is_file()
            && File::open(&self.path)
                .and_then(|file| file.take(64).read_to_end(&mut start))
                .is_ok()
            && !(start.is_empty() || format::is_transcript(&start));
        if is_foreign {
            let path = self.path.display();
            return Err(Fault::Script.because(format!("{path} exists and is not a transcript")));
        }
        Ok(())
    }
}

impl Transcript {
    pub fn new(config: TranscriptConfig) -> Arc<Self> {
        let (state, writing, batch_full) = Default::default();
        Arc::new(Self { config, state, writing, batch_full })
    }

    pub fn config(&self) -> &TranscriptConfig {
        &self.config
    }

    pub fn problem(&self) -> Option<String> {
        self.state.lock().problem.clone()
    }

    pub fn add(self: &Arc<Self>, at: SystemTime, kind: Kind, bytes: &[u8]) {
        let mut state = self.state.lock();
        if state.batch.size() > BACKLOG_BYTES {
            if state.omitted == 0 {
                tracing::warn!(
                    "{}: the disk is too slow, so part of the transcript is left out",
                    self.config.path.display()
                );
            }
            state.omitted += bytes.len();
            return;
        }
        state.note_omission();
        state.batch.add(at, kind, bytes);
        if state.batch.size() > BATCH_BYTES {
            self.batch_full.notify_one();
        }
        if !std::mem::replace(&mut state.scheduled, true) {
            drop(state);
            blocking::detach(self.clone().write_until_idle());
        }
    }

    async fn write_until_idle(self: Arc<Self>) {
        loop {
            let _ = tokio::time::timeout(BATCH_TIME, self.batch_full.notified()).await;
            self.clone().flush().await;
            let mut state = self.state.lock();
            state.scheduled = !state.batch.runs.is_empty();
            if !state.scheduled {
                return;
            }
        }
    }

    pub async fn flush(self: Arc<Self>) {
        blocking::TRANSCRIPTS.run(move || self.write_batch()).await;
    }

    fn write_batch(&self) {
        let _writing = self.writing.lock();
        let batch = {
            let mut state = self.state.lock();
            if state.batch.runs.is_empty() {
                return;
            }
            state.note_omission();
            std::mem::take(&mut state.batch)
        };
        let (text, path) = (batch.to_text(), self.config.path.display());
        let problem = self.append(&text).err().map(|error| format!("cannot write {path}: {error}"));
        let mut state = self.state.lock();
        if let Some(problem) = &problem {
            state.omitted += batch.bytes.len();
            if state.problem.is_none() {
                tracing::warn!("{problem}; the line continues without its transcript");
            }
        }
        state.problem = problem;
    }

    /// Appends whole lines, and starts a new file whenever one is full.
    fn append(&self, mut text: &[u8]) -> io::Result<()> {
        while !text.is_empty() {
            let mut file = self.open()?;
            let metadata = file.metadata()?;
            if !metadata.is_file() {
                return file.write_all(text);
            }
            let header = format!("{}\n", format::HEADER);
            let header = if metadata.len() == 0 { header.as_bytes() } else { &[] };
            let room = self.config.max_bytes.saturating_sub(metadata.len() + header.len() as u64);
            let fitting = &text[..room.min(text.len() as u64) as usize];
            let end = memchr::memrchr(b'\n', fitting)
                .or_else(|| memchr::memchr(b'\n', text).filter(|_| !header.is_empty()));
            let (lines, rest) = text.split_at(end.map_or(0, |end| end + 1));
            if let Err(error) = file.write_all(header).and_then(|()| file.write_all(lines)) {
                // A partial line would corrupt the next one too.
                return file.set_len(metadata.len()).and(Err(error));
            }
            text = rest;
            if !text.is_empty() {
                self.rotate()?;
            }
        }
        Ok(())
    }

    /// Opens the file. This happens for each batch, so the file may be moved or deleted at any
    /// time.
    fn open(&self) -> io::Result<File> {
        let open = || File::options().append(true).create(true).mode(0o640).open(&self.config.path);
        open().or_else(|error| match self.config.path.parent() {
            Some(folder) if error.kind() == io::ErrorKind::NotFound => {
                fs::create_dir_all(folder).and_then(|()| open())
            }
            _ => Err(error),
        })
    }

    fn rotate(&self) -> io::Result<()> {
        let TranscriptConfig { path, keep, .. } = &self.config;
        let aged = |age| self.config.path_at_age(age);
        if *keep == 0 {
            return fs::remove_file(path);
        }
        let free = (1..*keep).find(|age| !aged(*age).exists()).unwrap_or(*keep);
        (0..free).rev().try_for_each(|age| fs::rename(aged(age), aged(age + 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_is_formatted_in_parts_without_a_difference() {
        let (mut random, at) = (fastrand::Rng::with_seed(1), SystemTime::now());
        let bytes = std::iter::repeat_with(|| random.u8(..)).take(200_000).collect::<Vec<_>>();
        let (mut batch, mut whole) = (Batch::default(), Vec::new());
        for kind in [Kind::Received, Kind::Note, Kind::Sent] {
            batch.add(at, kind, &bytes);
            format::write(&mut whole, at, kind, &bytes);
        }
        assert!(batch.to_text() == whole);
    }

    #[tokio::test]
    async fn rotation_bounds_the_disk_and_keeps_the_latest_lines_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/line.log");
        let transcript = Transcript::new(TranscriptConfig {
            max_bytes: 1000,
            keep: 2,
            ..TranscriptConfig::at(path)
        });
        for number in 0..500 {
            transcript.add(SystemTime::now(), Kind::Received, format!("{number}\n").as_bytes());
        }
        transcript.flush().await;
        assert_eq!(fs::read_dir(folder.path().join("new")).unwrap().count(), 3);
        let mut kept = Vec::new();
        for name in ["line.log.2", "line.log.1", "line.log"] {
            let text = fs::read(folder.path().join("new").join(name)).unwrap();
            assert!(text.len() <= 1000);
            kept.extend(format::parse(&text).unwrap().into_iter().map(|entry| entry.bytes));
        }
        let latest = (500 - kept.len()..500).map(|number| format!("{number}\n").into_bytes());
        assert!(kept.len() > 50 && kept.into_iter().eq(latest));
    }

    #[tokio::test]
    async fn what_could_not_be_written_is_reported_and_then_noted() {
        let folder = tempfile::tempdir().unwrap();
        let block_reason = folder.path().join("logs");
        fs::write(&block_reason, "").unwrap();
        let transcript = Transcript::new(TranscriptConfig::at(block_reason.join("line.log")));
        transcript.add(SystemTime::now(), Kind::Received, b"lost");
        transcript.clone().flush().await;
        assert!(transcript.problem().unwrap().contains("logs/line.log"));

        fs::remove_file(&block_reason).unwrap();
        transcript.add(SystemTime::now(), Kind::Received, b"kept");
        transcript.clone().flush().await;
        assert_eq!(transcript.problem(), None);
        let entries = format::parse(&fs::read(block_reason.join("line.log")).unwrap()).unwrap();
        let texts: Vec<_> = entries.iter().map(|entry| entry.bytes.as_slice()).collect();
        assert_eq!(texts, [b"4 bytes are missing here".as_slice(), b"kept"]);
    }
}
