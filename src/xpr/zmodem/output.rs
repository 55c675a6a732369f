//! The encoded frames of a file that wait to be written, and the ACKs that they ask for.

use std::collections::VecDeque;
use std::time::Instant;

use super::pacing::Mark;

#[derive(Default)]
pub(super) struct Output {
    /// The bytes that have not been written yet.
    pub bytes: Vec<u8>,
    requests: VecDeque<AckRequest>,
}

/// A subpacket that asks for an ACK.
struct AckRequest {
    /// Where it ends in the file, and in the output.
    position: u64,
    offset: u64,
    written: Option<Instant>,
}

impl AckRequest {
    fn mark(&self) -> Option<Mark> {
        Some(Mark { offset: self.offset, at: self.written? })
    }
}

impl Output {
    /// Records that the last subpacket asks for an ACK of `position`. `written` bytes precede those
    /// that wait here.
    pub fn request_ack(&mut self, position: u64, written: u64) {
        let offset = written + self.bytes.len() as u64;
        self.requests.push_back(AckRequest { position, offset, written: None });
    }

    /// Removes `count` bytes, with which the output has reached `end`.
    pub fn remove_written(&mut self, count: usize, end: Mark) {
        self.bytes.drain(..count);
        let unwritten = self.requests.iter_mut().rev().take_while(|next| next.written.is_none());
        for request in unwritten.filter(|request| request.offset <= end.offset) {
            request.written = Some(end.at);
        }
    }

    /// Removes the requests that an ACK of `position` settles, and returns the one that it answers.
    pub fn acknowledge(&mut self, position: u64) -> Option<Mark> {
        let mut answered = None;
        while let Some(request) = self.requests.pop_front_if(|next| next.position <= position) {
            answered = request.mark().filter(|_| request.position == position);
        }
        answered
    }

    /// Forgets all requests, and returns the oldest one.
    pub fn forget_requests(&mut self) -> Option<Mark> {
        self.requests.drain(..).next()?.mark()
    }

    /// The positions in the file of the next ACK that is due, and of the last.
    pub fn awaited(&self) -> Option<(u64, u64)> {
        Some((self.requests.front()?.position, self.requests.back()?.position))
    }
}
