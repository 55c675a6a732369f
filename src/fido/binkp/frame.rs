//! binkp's frames, and the arguments of the commands that are about files.

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};

pub(super) const HEADER_BYTES: usize = 2;
pub(super) const MAX_PAYLOAD_BYTES: usize = 0x7fff;
/// The bit of the header that marks a command.
const COMMAND_BIT: u16 = 0x8000;
/// The longest file name on the wire. Every byte of a name of 255 bytes may be escaped.
const MAX_NAME_BYTES: usize = 4 * 255;

/// The commands, in the order of their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Command {
    Nul,
    Adr,
    Pwd,
    File,
    Ok,
    Eob,
    Got,
    Err,
    Bsy,
    Get,
    Skip,
}

impl Command {
    pub const ALL: [Self; 11] = {
        use Command::*;
        [Nul, Adr, Pwd, File, Ok, Eob, Got, Err, Bsy, Get, Skip]
    };

    /// Returns the name that the specification uses, such as `M_FILE`.
    pub fn name(self) -> String {
        format!("M_{self:?}").to_uppercase()
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Frame {
    Data(Vec<u8>),
    Command(Command, Vec<u8>),
    /// An empty frame, or a command of a later version. The specification says to ignore both.
    Ignored,
}

impl Frame {
    /// Returns the frame at the start of `input` and its length, if all of it is there.
    pub fn decode(input: &[u8]) -> Option<(Self, usize)> {
        let header = u16::from_be_bytes(*input.first_chunk()?);
        let length = HEADER_BYTES + usize::from(header & !COMMAND_BIT);
        let frame = match input.get(HEADER_BYTES..length)? {
            [] => Self::Ignored,
            data if header & COMMAND_BIT == 0 => Self::Data(data.to_vec()),
            [number, text @ ..] => match Command::ALL.get(usize::from(*number)) {
                Some(command) => {
                    let end = memchr::memchr(0, text).unwrap_or(text.len());
                    Self::Command(*command, text[..end].to_vec())
                }
                None => Self::Ignored,
            },
        };
        Some((frame, length))
    }
}

/// Whether the frame that starts with this byte holds data.
pub(super) fn starts_data(first: u8) -> bool {
    u16::from_be_bytes([first, 0]) & COMMAND_BIT == 0
}

/// Returns the header of a data frame. `length` must not exceed [`MAX_PAYLOAD_BYTES`].
pub(super) fn data_header(length: usize) -> [u8; HEADER_BYTES] {
    (length as u16).to_be_bytes()
}

/// Encodes a command. Fails if its text does not fit in a frame.
pub(super) fn command(command: Command, text: &[u8]) -> Result<Vec<u8>> {
    if text.len() >= MAX_PAYLOAD_BYTES {
        let (name, most) = (command.name(), MAX_PAYLOAD_BYTES - 1);
        return Err(Fault::Script.because(format!("binkp's {name} holds at most {most} bytes")));
    }
    let header = (COMMAND_BIT | (text.len() as u16 + 1)).to_be_bytes();
    Ok([&header[..], &[command as u8], text].concat())
}

/// Splits a command's text at its spaces.
pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// What identifies a file, within a session and from one session to the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct FileId {
    pub name: Vec<u8>,
    pub size: u64,
    /// When it was modified, in seconds since 1970.
    pub time: i64,
}

impl FileId {
    pub fn encode(&self) -> Vec<u8> {
        let escape = |&byte: &u8| match byte {
            b'!'..=b'~' if byte != b'\\' => char::from(byte).to_string(),
            _ => format!("\\x{byte:02x}"),
        };
        let name: String = self.name.iter().map(escape).collect();
        format!("{name} {} {}", self.size, self.time).into_bytes()
    }
}

/// The arguments of `M_FILE`, `M_GET`, `M_GOT` and `M_SKIP`.
#[derive(Debug, PartialEq)]
pub(super) struct FileArguments {
    pub id: FileId,
    /// The first three arguments as the peer wrote them, which is how it will recognise them.
    pub written: Vec<u8>,
    /// This is `None` if the command has no offset, or if `M_FILE` asks for one with -1.
    pub offset: Option<u64>,
}

impl FileArguments {
    pub fn decode(command: Command, text: &[u8]) -> Result<Self> {
        Self::parse(command, text).ok_or_else(|| {
            let (name, text) = (command.name(), quoted(text));
            Fault::Transfer.because(format!("the peer's {name} has invalid arguments: {text}"))
        })
    }

    fn parse(command: Command, text: &[u8]) -> Option<Self> {
        fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
            str::from_utf8(word).ok().filter(|digits| digits.len() <= 20)?.parse().ok()
        }
        let mut words = words(text);
        let name = words.next().filter(|name| name.len() <= MAX_NAME_BYTES)?;
        let (size, time) = (words.next()?, words.next()?);
        let id = FileId { name: unescape(name), size: number(size)?, time: number(time)? };
        let offset = match (command, words.next()) {
            (Command::Got | Command::Skip, _) | (Command::File, Some(b"-1")) => None,
            (_, offset) => Some(number(offset?).filter(|offset| *offset <= id.size)?),
        };
        Some(Self { id, written: [name, size, time].join(&b' '), offset })
    }
}

/// Appends an offset to the first three arguments.
pub(super) fn with_offset(arguments: &[u8], offset: impl std::fmt::Display) -> Vec<u8> {
    [arguments, format!(" {offset}").as_bytes()].concat()
}

/// Decodes `\x20`, and also the `\20` of an early specification.
fn unescape(mut written: &[u8]) -> Vec<u8> {
    let mut name = Vec::with_capacity(written.len());
    while let [first, rest @ ..] = written {
        let digits = rest.strip_prefix(b"x").unwrap_or(rest).split_at_checked(2);
        let escaped = digits.filter(|_| *first == b'\\');
        match escaped.and_then(|(digits, after)| Some((hex::decode(digits).ok()?, after))) {
            Some((byte, after)) => {
                name.extend(byte);
                written = after;
            }
            None => {
                name.push(*first);
                written = rest;
            }
        }
    }
    name
}
