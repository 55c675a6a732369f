//! A fuzz target that parses any file as a transcript, and round-trips any bytes through one.

use std::time::SystemTime;

use super::recording::Recording;
use crate::base::fuzzing::assert_printable;
use crate::transcript::{HEADER, Kind, parse, text_lines, write};

pub(crate) fn transcript(bytes: &[u8]) {
    let header = format!("{HEADER}\n").into_bytes();
    for text in [bytes, &[&header, bytes].concat()] {
        match parse(text) {
            Ok(entries) => {
                (0..2).for_each(|skipped| drop(Recording::of_session(&entries, skipped)))
            }
            Err(malformed) => assert_printable(&malformed.why),
        }
    }
    for starts_file in [true, false] {
        assert!(text_lines(bytes, starts_file).1 <= bytes.len() / 2);
    }
    let mut text = header;
    write(&mut text, SystemTime::UNIX_EPOCH, Kind::Received, bytes);
    let entries = parse(&text)
        .unwrap_or_else(|malformed| panic!("what was written does not read: {}", malformed.why));
    assert_eq!(entries.into_iter().flat_map(|entry| entry.bytes).collect::<Vec<_>>(), bytes);
}
