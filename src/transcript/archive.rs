//! Reads a port's transcript and its rotated files, one page at a time from the end.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};

use super::TranscriptConfig;
use super::text::{TextLine, text_lines};
use crate::base::fault::{Failure, Fault, Result};
use crate::base::limits::MIB;

/// How much of a file is turned into lines at once. It holds many of the longest entries.
const BLOCK_BYTES: u64 = 32 * 1024;
/// A page ends with the block in which it reaches this many lines, or has read this many bytes.
const PAGE_LINES: usize = 200;
const PAGE_BYTES: u64 = 2 * MIB as u64;
/// The length of a file's header and its first entry's time. They tell it from an earlier file that
/// had the same inode.
const IDENTIFYING_BYTES: usize = 46;

/// A place in a transcript. It stays valid when the files are rotated.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Position {
    file: u32,
    offset: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Page {
    /// Oldest first.
    pub lines: Vec<TextLine>,
    /// Where the page before this one ends, unless the transcript starts here.
    pub earlier: Option<Position>,
}

/// One of a transcript's files, as it was when it was opened.
pub(crate) struct Part {
    pub file: File,
    pub length: u64,
    path: PathBuf,
    id: u32,
}

impl Part {
    /// Returns `None` if nothing has been written at `path`.
    fn open(path: PathBuf) -> Result<Option<Self>> {
        let opened = path.metadata().and_then(|metadata| {
            if !metadata.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            let (file, mut start) = (File::open(&path)?, [0; IDENTIFYING_BYTES]);
            file.read_exact_at(&mut start, 0)?;
            let metadata = file.metadata()?;
            let id = crc32fast::hash(&[&metadata.ino().to_le_bytes()[..], &start].concat());
            Ok((metadata.len(), id, file))
        });
        match opened {
            Ok((length, id, file)) => Ok(Some(Self { file, length, path, id })),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) =>
            {
                Ok(None)
            }
            Err(error) => Err(unreadable(&path, &error)),
        }
    }

    /// Returns the lines of the block that ends at `end`, and the offset at which they start.
    fn lines_before(&self, end: u64) -> Result<(Vec<TextLine>, u64)> {
        let start = end.saturating_sub(BLOCK_BYTES);
        let mut block = vec![0; (end - start) as usize];
        let read = self.file.read_exact_at(&mut block, start);
        read.map_err(|error| unreadable(&self.path, &error))?;
        let (lines, skipped) = text_lines(&block, start == 0);
        Ok((lines, start + skipped as u64))
    }
}

fn unreadable(path: &Path, error: &io::Error) -> Failure {
    Fault::Failed.because(format!("cannot read {}: {error}", path.display()))
}

impl TranscriptConfig {
    /// Opens the transcript's files, and returns them newest first. This function blocks.
    pub fn open_parts(&self) -> Result<Vec<Part>> {
        let mut parts = Vec::<Part>::new();
        // A rotation moves each file to a greater age, so in this order none can be missed.
        for age in 0..=self.keep {
            let part = Part::open(self.path_at_age(age))?;
            parts.extend(part.filter(|part| parts.iter().all(|newer| newer.id != part.id)));
        }
        Ok(parts)
    }

    /// Returns the last lines before a position that contain `search`, whatever its case. This
    /// function blocks.
    pub fn page(&self, before: Option<Position>, search: &str) -> Result<Page> {
        let mut parts = self.open_parts()?.into_iter();
        let mut part = parts.find(|part| before.is_none_or(|before| before.file == part.id));
        if before.is_some() && part.is_none() {
            return Err(Fault::Failed.because("that part of the transcript has since been deleted"));
        }
        let mut end = before.map_or(u64::MAX, |before| before.offset);
        let (search, mut lines, mut read) = (search.to_lowercase(), Vec::new(), 0);
        let search = Finder::new(&search);
        let is_wanted =
            |line: &TextLine| search.find(line.text.to_lowercase().as_bytes()).is_some();
        while let Some(current) = &part
            && lines.len() < PAGE_LINES
            && read < PAGE_BYTES
        {
            let (block, start) = current.lines_before(end.min(current.length))?;
            lines.extend(block.into_iter().rev().filter(is_wanted));
            (end, read) = (start, read + BLOCK_BYTES);
            if start == 0 {
                (part, end) = (parts.next(), u64::MAX);
            }
        }
        lines.reverse();
        let earlier = part.map(|part| Position { file: part.id, offset: end.min(part.length) });
        Ok(Page { lines, earlier })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::transcript::Kind;
    use crate::transcript::file::Transcript;

    /// Records each number as a line whose two halves arrive a second apart.
    async fn record(transcript: &Arc<Transcript>, numbers: std::ops::Range<u64>) {
        for number in numbers {
            let at = |half| SystemTime::UNIX_EPOCH + Duration::from_secs(2 * number + half);
            transcript.add(at(0), Kind::Received, b"Line");
            transcript.add(at(1), Kind::Received, format!(" {number}.\r\n").as_bytes());
        }
        transcript.clone().flush().await;
    }

    fn all_before(config: &TranscriptConfig, before: Option<Position>, text: &str) -> Vec<String> {
        let Page { lines, earlier } = config.page(before, text).unwrap();
        let earlier = earlier.map(|earlier| all_before(config, Some(earlier), text));
        earlier.into_iter().flatten().chain(lines.into_iter().map(|line| line.text)).collect()
    }

    #[tokio::test]
    async fn pages_hold_every_line_once_and_a_search_finds_text_that_came_in_pieces() {
        let folder = tempfile::tempdir().unwrap();
        let config = TranscriptConfig::at(folder.path().join("line.log"));
        assert!(all_before(&config, None, "").is_empty());
        record(&Transcript::new(config.clone()), 0..5000).await;
        let expected: Vec<_> = (0..5000).map(|number| format!("Line {number}.")).collect();
        assert_eq!(all_before(&config, None, ""), expected);
        assert_eq!(all_before(&config, None, "LINE 17."), ["Line 17."]);
    }

    #[tokio::test]
    async fn files_that_start_at_the_same_time_are_all_read() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("line.log");
        let config = TranscriptConfig { max_bytes: 1000, ..TranscriptConfig::at(path) };
        let transcript = Transcript::new(config.clone());
        transcript.add(SystemTime::now(), Kind::Received, "same\n".repeat(100).as_bytes());
        transcript.flush().await;
        assert_eq!(all_before(&config, None, "").len(), 100);
    }

    #[tokio::test]
    async fn a_position_survives_a_rotation_until_its_file_is_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("line.log");
        let config = TranscriptConfig { max_bytes: 100_000, keep: 2, ..TranscriptConfig::at(path) };
        let transcript = Transcript::new(config.clone());
        record(&transcript, 0..1000).await;
        let position = config.page(None, "").unwrap().earlier;
        let earlier = all_before(&config, position, "");
        assert_eq!(earlier[0], "Line 0.");

        record(&transcript, 1000..3000).await;
        assert_eq!(config.open_parts().unwrap().len(), 3);
        assert_eq!(all_before(&config, position, ""), earlier);
        assert_eq!(all_before(&config, None, "Line 5."), ["Line 5."]);
        record(&transcript, 3000..5000).await;
        assert!(config.page(position, "").unwrap_err().message().contains("deleted"));
    }
}
