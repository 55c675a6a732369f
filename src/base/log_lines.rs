//! Cuts a stream of output into lines for the log, without losing any of it or revealing a secret.

use super::escape::Escaped;
use super::redact::Redactor;

/// The maximum length of one log message.
pub(crate) const LOG_LINE_BYTES: usize = 4096;

/// The output that has not been logged yet, because its line is unfinished.
#[derive(Default)]
pub(crate) struct LogLines(Vec<u8>);

impl LogLines {
    /// Passes each line that `bytes` completes to `log`, masked. A long one is split.
    pub fn push(&mut self, bytes: &[u8], redactor: &Redactor, mut log: impl FnMut(Escaped<'_>)) {
        for part in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.0.extend_from_slice(part);
            if part.ends_with(b"\n") {
                self.flush(redactor, &mut log);
            } else if self.0.len() > LOG_LINE_BYTES {
                // Masking comes first, because holding bytes back could cut a secret that has
                // ended.
                let mut masked = redactor.mask(&self.0).into_owned();
                self.0 = masked.split_off(masked.len() - redactor.unfinished(&masked));
                log_in_pieces(&masked, &mut log);
            }
        }
    }

    /// Logs the unfinished line, if there is one.
    pub fn flush(&mut self, redactor: &Redactor, mut log: impl FnMut(Escaped<'_>)) {
        let line = std::mem::take(&mut self.0);
        match redactor.mask(&line).trim_ascii_end() {
            [] if !line.is_empty() => log(Escaped(b"")),
            text => log_in_pieces(text, &mut log),
        }
    }
}

fn log_in_pieces(text: &[u8], log: &mut impl FnMut(Escaped<'_>)) {
    text.chunks(LOG_LINE_BYTES).map(Escaped).for_each(log);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_line_is_logged_whole_and_no_cut_reveals_a_secret() {
        let redactor = Redactor::default();
        redactor.set(vec![b"hunter2".to_vec()]);
        let (mut lines, mut logged) = (LogLines::default(), String::new());
        let filler = "x".repeat(3 * LOG_LINE_BYTES - 2);
        for bytes in [&format!("{filler}hun"), "ter2 end\r\n"] {
            lines.push(bytes.as_bytes(), &redactor, |line| logged += &line.to_string());
        }
        assert_eq!(logged, format!("{filler}[secret] end"));
    }
}
