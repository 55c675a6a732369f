//! A modem's unsolicited reports, which are kept until the script reads them.
//!
//! Between modem commands they are also shown at the front of the input, where `Expect` finds them.
//! They are withdrawn when anything is sent, so that none is taken for the reply.

use std::collections::VecDeque;

use super::Line;
use crate::base::escape::Escaped;
use crate::base::name::Name;
use crate::line::Call;

/// With the limit on a report's length, this keeps them all within the receive buffer.
const MAX_REPORTS: usize = 256;

/// A line that a modem has sent of its own accord.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Report {
    pub line: Vec<u8>,
    /// The text or the PDU of a message.
    pub payload: Option<Vec<u8>>,
}

impl Report {
    /// The limit on the length of a line, and of a payload.
    pub const MAX_BYTES: usize = 1024;

    fn framed(&self) -> Vec<u8> {
        let payload = self.payload.iter().flat_map(|payload| [payload, b"\r\n".as_slice()]);
        [b"\r\n", self.line.as_slice(), b"\r\n"]
            .into_iter()
            .chain(payload)
            .collect::<Vec<_>>()
            .concat()
    }

    /// Logs a message that would otherwise be lost.
    fn log_if_message(&self, port: &Name) {
        if let Some(payload) = &self.payload {
            tracing::warn!(
                "{port}: no script has read {}: {}",
                Escaped(&self.line),
                Escaped(payload)
            );
        }
    }
}

#[derive(Default)]
pub(super) struct Reports {
    queue: VecDeque<Report>,
    is_shown: bool,
    /// Whether the queue holds something that `WaitEvent` should count as input.
    has_news: bool,
    has_overflowed: bool,
}

impl Line {
    pub fn keep_report(&self, report: Report) {
        self.withdraw_reports();
        let (reports, port) = (&mut *self.0.reports.lock(), &self.0.config.name);
        if reports.queue.len() >= MAX_REPORTS {
            if !std::mem::replace(&mut reports.has_overflowed, true) {
                tracing::info!(
                    "{port}: only the modem's last {MAX_REPORTS} unread reports are kept"
                );
            }
            let oldest = reports.queue.iter().position(|report| report.payload.is_none());
            reports
                .queue
                .remove(oldest.unwrap_or(0))
                .iter()
                .for_each(|lost| lost.log_if_message(port));
        }
        reports.queue.push_back(report);
        reports.has_news = true;
    }

    /// Removes and returns the oldest report that is wanted.
    pub fn take_report(&self, is_wanted: impl Fn(&Report) -> bool) -> Option<Report> {
        self.withdraw_reports();
        let reports = &mut *self.0.reports.lock();
        let taken =
            reports.queue.iter().position(is_wanted).and_then(|at| reports.queue.remove(at));
        reports.has_news = taken.is_some();
        taken
    }

    /// Puts the reports at the front of the input, unless that is a call's data.
    pub fn show_reports(&self) {
        let reports = &mut *self.0.reports.lock();
        if reports.is_shown || reports.queue.is_empty() || self.call() != Call::None {
            return;
        }
        let bytes: Vec<_> = reports.queue.iter().flat_map(Report::framed).collect();
        let is_news = std::mem::take(&mut reports.has_news);
        if let Ok(open_port) = self.open_port() {
            open_port.state().input.put_back(&bytes, is_news);
            reports.is_shown = true;
        }
    }

    /// Takes the reports out of the input again, and forgets those that the script has read.
    pub fn withdraw_reports(&self) {
        self.0.withdraw_reports();
    }
}

impl super::Inner {
    fn withdraw_reports(&self) {
        let reports = &mut *self.reports.lock();
        if std::mem::take(&mut reports.is_shown) {
            // A report is still unread if only the line end before it has been consumed.
            let mut unread = self.open_port.state().input.take_put_back() + 2;
            let whole = reports.queue.iter().rev().map_while(|report| {
                unread.checked_sub(report.framed().len()).map(|rest| unread = rest)
            });
            let read = reports.queue.len() - whole.count();
            reports.queue.drain(..read);
        }
    }

    /// Logs the messages that the script has not read, because the line is closing.
    pub(super) fn abandon_reports(&self) {
        self.withdraw_reports();
        let queue = std::mem::take(&mut self.reports.lock().queue);
        queue.iter().for_each(|report| report.log_if_message(&self.config.name));
    }
}
