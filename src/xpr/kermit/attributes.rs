//! The file attributes that an attribute packet carries.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::packet::{from_char, to_char};

const TYPE: u8 = b'"';
const DATE: u8 = b'#';
const EXACT_SIZE: u8 = b'1';
const SYSTEM: u8 = b'.';
/// The permissions, in the notation of the sender's system.
const PROTECTION: u8 = b',';
const UNIX: &str = "U1";

/// Kermit's dates are local times.
const DATE_FORMAT: &str = "%Y%m%d %H:%M:%S";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Attributes {
    /// Whether the file is sent as text, with CRLF line endings.
    pub text: bool,
    pub size: Option<u64>,
    pub modified: Option<SystemTime>,
    pub is_from_unix: bool,
    /// The permissions, if they were written in octal. They mean something only on Unix.
    pub protection: Option<u32>,
}

impl Attributes {
    /// Encodes as many attributes as fit in `room`, the most important first. Attribute packets do
    /// not use prefixing.
    pub fn encode(self, room: usize) -> Vec<u8> {
        let date = self.modified.and_then(|time| Timestamp::try_from(time).ok());
        let values = [
            (TYPE, Some(if self.text { "AMJ" } else { "B8" }.to_owned())),
            (EXACT_SIZE, self.size.map(|size| size.to_string())),
            (
                DATE,
                date.map(|at| TimeZone::system().to_datetime(at).strftime(DATE_FORMAT).to_string()),
            ),
            (SYSTEM, self.is_from_unix.then(|| UNIX.to_owned())),
            (PROTECTION, self.protection.map(|mode| format!("{mode:03o}"))),
        ];
        let mut data = Vec::new();
        for (tag, value) in values {
            if let Some(value) = value.filter(|value| data.len() + 2 + value.len() <= room) {
                data.extend([tag, to_char(value.len())]);
                data.extend(value.bytes());
            }
        }
        data
    }

    pub fn mode(self) -> Option<u32> {
        self.protection.map(|mode| mode & 0o777).filter(|mode| self.is_from_unix && *mode != 0)
    }

    /// Adds the attributes of one packet. Unknown and malformed ones are ignored.
    pub fn merge(&mut self, mut data: &[u8]) {
        while let [tag, length, rest @ ..] = data
            && let Some((value, rest)) = from_char(*length).and_then(|at| rest.split_at_checked(at))
        {
            let value = String::from_utf8_lossy(value);
            match *tag {
                TYPE => self.text = value.starts_with('A'),
                EXACT_SIZE => self.size = value.parse().ok(),
                DATE => self.modified = parse_date(&value),
                SYSTEM => self.is_from_unix = value == UNIX,
                PROTECTION => self.protection = u32::from_str_radix(&value, 8).ok(),
                _ => {}
            }
            data = rest;
        }
    }
}

fn parse_date(text: &str) -> Option<SystemTime> {
    // The seconds, or the whole time of day, may be left out.
    let local = ["", ":00", " 00:00:00"]
        .iter()
        .find_map(|rest| DateTime::strptime(DATE_FORMAT, format!("{text}{rest}")).ok())?;
    TimeZone::system().to_timestamp(local).ok()?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(data: &[u8]) -> Attributes {
        let mut attributes = Attributes::default();
        attributes.merge(data);
        attributes
    }

    #[test]
    fn c_kermits_attributes_are_understood() {
        let found = read(b".\"U1\"\"B8#120261221 10:39:17!!11#600,#644-!3@ ");
        assert_eq!(found.encode(90), b"\"\"B81#600#120261221 10:39:17.\"U1,#644");
        assert_eq!((found.mode(), read(b".\"U7,#644").mode()), (Some(0o644), None));
        assert_eq!(found.encode(12), b"\"\"B81#600");
    }

    #[test]
    fn a_date_needs_no_time_of_day() {
        assert!(read(b"#(20261221").encode(90).ends_with(b"20261221 00:00:00"));
    }

    #[test]
    fn malformed_attributes_are_ignored() {
        assert_eq!(read(b"1\"-5#$soon1~12"), Attributes::default());
    }
}
