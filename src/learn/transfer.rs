//! Reads a transcript's summary of a file transfer.

use crate::transcript::FAILED_TRANSFER;

/// A summary such as `zmodem sent a.bin, b.bin, and 2 more (9 bytes out, 2 in, 0.1s)`.
pub(super) struct TransferSummary<'a> {
    pub has_failed: bool,
    pub protocol: &'a str,
    pub is_sent: bool,
    pub names: Vec<&'a str>,
    has_more_files: bool,
}

impl<'a> TransferSummary<'a> {
    pub fn parse(summary: &'a str) -> Self {
        let failed = summary.strip_prefix(FAILED_TRANSFER);
        let summary = failed.unwrap_or(summary);
        let mut words =
            summary.rsplit_once(" (").map_or(summary, |(words, _)| words).splitn(3, ' ');
        let (protocol, verb) = (words.next().unwrap_or_default(), words.next());
        let mut names: Vec<_> = words.next().unwrap_or_default().split(", ").collect();
        let has_more_files = names.pop_if(|last| is_count(last)).is_some();
        let (has_failed, is_sent) = (failed.is_some(), verb == Some("sent"));
        Self { has_failed, protocol, is_sent, names, has_more_files }
    }

    /// Whether files were sent whose names the summary leaves out.
    pub fn lacks_sent_names(&self) -> bool {
        self.is_sent && self.has_more_files
    }
}

fn is_count(text: &str) -> bool {
    let number = text.strip_prefix("and ").and_then(|rest| rest.strip_suffix(" more"));
    number.is_some_and(|number| number.parse::<usize>().is_ok())
}
