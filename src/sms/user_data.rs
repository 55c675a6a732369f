//! The user data of a PDU: its content, and the header that makes it a part of a longer message.

use super::{Reader, alphabet, malformed};
use crate::base::fault::{Fault, Result};

const MAX_BYTES: usize = 140;
/// The header of a part with an 8-bit reference.
const HEADER_BYTES: usize = 6;
pub(crate) const MAX_PARTS: usize = 255;
const CONCATENATION: u8 = 0;
const WIDE_CONCATENATION: u8 = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct UserData {
    pub part: Option<Part>,
    pub content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Part {
    /// The same in all parts of one message.
    pub reference: u16,
    /// From 1.
    pub number: u8,
    pub count: u8,
}

/// Content that has not been turned into text yet, because a character can span two parts.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Content {
    Septets(Vec<u8>),
    Utf16(Vec<u8>),
    Binary(Vec<u8>),
}

impl Content {
    /// Returns the text, which is empty for binary data.
    pub fn text(&self) -> String {
        match self {
            Self::Septets(septets) => alphabet::text_of(septets),
            Self::Utf16(bytes) => {
                let unit = |pair: &[u8]| pair.try_into().map_or(0xfffd, u16::from_be_bytes);
                String::from_utf16_lossy(&bytes.chunks(2).map(unit).collect::<Vec<_>>())
            }
            Self::Binary(_) => String::new(),
        }
    }

    /// Appends the next part's content, and returns whether it is of the same kind.
    pub fn extend(&mut self, next: &Self) -> bool {
        match (self, next) {
            (Self::Septets(own), Self::Septets(more))
            | (Self::Utf16(own), Self::Utf16(more))
            | (Self::Binary(own), Self::Binary(more)) => own.extend(more),
            _ => return false,
        }
        true
    }

    /// Returns the data coding scheme.
    pub(super) fn scheme(&self) -> u8 {
        match self {
            Self::Septets(_) => 0,
            Self::Binary(_) => 4,
            Self::Utf16(_) => 8,
        }
    }
}

impl UserData {
    /// Cuts a text into as few parts as it needs. No character is divided.
    pub(super) fn split(text: &str, reference: u8) -> Result<Vec<Self>> {
        let too_long =
            || Fault::Failed.because(format!("the text does not fit into {MAX_PARTS} parts"));
        if text.len() > 4 * MAX_BYTES * MAX_PARTS {
            return Err(too_long());
        }
        let utf16 = |character: char| {
            character.encode_utf16(&mut [0; 2]).iter().flat_map(|unit| unit.to_be_bytes()).collect()
        };
        let (characters, bits, content): (Vec<Vec<u8>>, _, fn(_) -> _) =
            match text.chars().map(alphabet::septets_of).collect() {
                Some(septets) => (septets, 7, Content::Septets),
                None => (text.chars().map(utf16).collect(), 8, Content::Utf16),
            };
        let whole = characters.concat();
        if whole.len() <= MAX_BYTES * 8 / bits {
            return Ok(vec![Self { part: None, content: content(whole) }]);
        }
        let mut pieces: Vec<Vec<u8>> = Vec::new();
        for character in characters {
            match pieces.last_mut() {
                Some(piece)
                    if piece.len() + character.len() <= (MAX_BYTES - HEADER_BYTES) * 8 / bits =>
                {
                    piece.extend(character)
                }
                _ => pieces.push(character),
            }
        }
        let count = u8::try_from(pieces.len()).map_err(|_| too_long())?;
        let part = |(piece, number)| Self {
            part: Some(Part { reference: reference.into(), number, count }),
            content: content(piece),
        };
        Ok(pieces.into_iter().zip(1..=count).map(part).collect())
    }

    pub(super) fn write(&self, pdu: &mut Vec<u8>) {
        let header = match self.part.map(|part| (part.reference.to_be_bytes(), part)) {
            Some(([0, low], part)) => vec![5, CONCATENATION, 3, low, part.count, part.number],
            Some(([high, low], part)) => {
                vec![6, WIDE_CONCATENATION, 4, high, low, part.count, part.number]
            }
            None => Vec::new(),
        };
        let (length, bytes) = match &self.content {
            Content::Septets(text) => {
                // The text starts at the first whole septet after the header.
                let septets = [&vec![0; (header.len() * 8).div_ceil(7)], text.as_slice()].concat();
                let mut bytes = alphabet::pack(&septets);
                bytes[..header.len()].copy_from_slice(&header);
                (septets.len(), bytes)
            }
            Content::Utf16(bytes) | Content::Binary(bytes) => {
                (header.len() + bytes.len(), [&header[..], bytes].concat())
            }
        };
        pdu.push(length as u8);
        pdu.extend(bytes);
    }

    pub(super) fn read(pdu: &mut Reader, scheme: u8, has_header: bool) -> Result<Self> {
        let content: fn(_) -> _ = match (scheme >> 4, scheme >> 2 & 3) {
            (2 | 3 | 6 | 7, _) => return Err(malformed("its text is compressed")),
            (..=7, 1) | (0xf, 1 | 3) => Content::Binary,
            (..=7, 2) | (0xe, _) => Content::Utf16,
            _ => Content::Septets,
        };
        let is_packed = matches!(content(Vec::new()), Content::Septets(_));
        let length = usize::from(pdu.byte("user data")?);
        let bytes =
            pdu.take(if is_packed { (length * 7).div_ceil(8) } else { length }, "user data")?;
        let mut rest = Reader(bytes);
        let part = if has_header { read_header(&mut rest)? } else { None };
        let units = match is_packed {
            true => alphabet::unpack(bytes, length)
                .into_iter()
                .skip(((bytes.len() - rest.0.len()) * 8).div_ceil(7))
                .collect(),
            false => rest.0.to_vec(),
        };
        Ok(Self { part, content: content(units) })
    }
}

fn read_header(data: &mut Reader) -> Result<Option<Part>> {
    let length = data.byte("header")?;
    let (mut header, mut part) = (Reader(data.take(length.into(), "header")?), None);
    while !header.0.is_empty() {
        let (kind, length) = (header.byte("header")?, header.byte("header")?);
        let (reference, count, number) = match (kind, header.take(length.into(), "header")?) {
            (CONCATENATION, &[reference, count, number]) => (reference.into(), count, number),
            (WIDE_CONCATENATION, &[high, low, count, number]) => {
                (u16::from_be_bytes([high, low]), count, number)
            }
            _ => continue,
        };
        // The specification has an element with impossible numbers ignored.
        part = (1..=count).contains(&number).then_some(Part { reference, number, count });
    }
    Ok(part)
}
