//! Parses caller ID, in the formats that analogue, ISDN and cellular modems use.

use super::reply::{fields, unquoted};
use crate::line::CallerId;

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Number,
    Name,
    /// A parameter of the exchange's message that the modem has not decoded, in hexadecimal.
    Undecoded,
    Other,
}

/// The names of the fields, which `=` or `:` follows. Where one ends with another, it comes first.
const FIELDS: [(&str, Field); 21] = [
    ("REASON FOR NO CALLER NUMBER", Field::Other),
    ("REASON FOR NO CALLER NAME", Field::Other),
    ("CALLER'S NUMBER", Field::Number),
    ("CALLER NUMBER", Field::Number),
    ("CALLING NUMBER", Field::Number),
    ("CALLER'S NAME", Field::Name),
    ("CALLER NAME", Field::Name),
    ("CALLERID", Field::Number),
    ("DDN_NMBR", Field::Number),
    ("NUMBER", Field::Number),
    ("NMBR", Field::Number),
    ("NBR", Field::Number),
    ("DDN", Field::Number),
    ("CID", Field::Number),
    ("FROM", Field::Number),
    ("FM", Field::Number),
    ("NAME", Field::Name),
    ("MESG", Field::Undecoded),
    ("DATE", Field::Other),
    ("TIME", Field::Other),
    ("TO", Field::Other),
];

/// Returns what a line says about the caller, or `None` if it is not caller ID.
pub(super) fn parse(line: &[u8]) -> Option<CallerId> {
    let text = |field: Option<&&[u8]>| Some(unquoted(field?)?.to_vec());
    if let Some(rest) = line.strip_prefix(b"+CLIP:") {
        let fields = fields(rest);
        let name = text(fields.get(4)).filter(|name| !name.is_empty());
        let number = Some(text(fields.first())?);
        Some(CallerId { number, name, repeats: true, ..CallerId::default() })
    } else if let Some(rest) = line.strip_prefix(b"+CNAP:") {
        Some(CallerId { name: Some(text(fields(rest).first())?), ..CallerId::default() })
    } else if let Some([separator @ (b';' | b'/'), rest @ ..]) = line.strip_prefix(b"RING") {
        let number = rest.split(|byte| byte == separator).next().map(<[u8]>::to_vec);
        Some(CallerId { number, repeats: true, ..CallerId::default() })
    } else {
        named_fields(line)
    }
}

/// Whether a line can only be caller ID, and not the response to a command.
pub(super) fn is_unmistakable(line: &[u8]) -> bool {
    ["+CLIP:", "NMBR", "DDN_NMBR"].iter().any(|start| line.starts_with(start.as_bytes()))
}

/// Parses one or more fields, as in `NAME=DOE J  NMBR=5550100`.
fn named_fields(line: &[u8]) -> Option<CallerId> {
    let (mut id, mut next) = (CallerId::default(), Some(field_at(line)?));
    while let Some((field, rest)) = next {
        let following = (0..rest.len()).find_map(|at| Some((at, field_at(&rest[at..])?)));
        let value = rest[..following.map_or(rest.len(), |(at, _)| at)].trim_ascii();
        match field {
            Field::Number if id.number.is_none() => {
                (id.number, id.is_doubtful) = (Some(value.to_vec()), id.name.is_some());
            }
            Field::Name => _ = id.name.get_or_insert_with(|| value.to_vec()),
            Field::Undecoded if id.name.is_none() => decode_parameters(value, &mut id),
            _ => {}
        }
        next = following.map(|(_, field)| field);
    }
    Some(id)
}

/// Returns the field that `text` starts with, and the text after its separator.
fn field_at(text: &[u8]) -> Option<(Field, &[u8])> {
    FIELDS.iter().find_map(|(name, field)| {
        match text.strip_prefix(name.as_bytes())?.trim_ascii_start() {
            [b'=' | b':', rest @ ..] => Some((*field, rest)),
            _ => None,
        }
    })
}

/// Decodes parameters of the multiple data message format: a type, a length and a value each.
fn decode_parameters(digits: &[u8], id: &mut CallerId) {
    const NUMBER: u8 = 2;
    const DIALABLE_NUMBER: u8 = 3;
    const NAME: u8 = 7;
    const MESSAGE: u8 = 0x80;
    let bytes = hex::decode(digits).unwrap_or_default();
    let mut rest = match bytes.as_slice() {
        [MESSAGE, _, parameters @ ..] | parameters => parameters,
    };
    while let [kind, length, after @ ..] = rest
        && let Some((value, after)) = after.split_at_checked((*length).into())
    {
        match *kind {
            NUMBER | DIALABLE_NUMBER => id.number = Some(value.to_vec()),
            NAME => id.name = Some(value.to_vec()),
            _ => {}
        }
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_number_and_the_name_are_found_in_each_format() {
        for (line, name) in [
            ("NMBR = 555", None),
            ("DDN_NMBR= 555", None),
            ("NBR=555", None),
            ("CALLER NUMBER: 555", None),
            ("FM:555 TO:199", None),
            ("RING;555;199", None),
            ("MESG = 0303353535", None),
            ("MESG = 800A020335353507034A4F45", Some("JOE")),
            ("DATE=0102TIME=0304NMBR=555NAME=DOE J", Some("DOE J")),
            ("NAME=DOE J       NMBR=555", Some("DOE J")),
            ("+CLIP: \"555\",129,,,,0", None),
            ("+CLIP: \"555\",129,\"\",0,\"Doe, J\",0", Some("Doe, J")),
        ] {
            let id = parse(line.as_bytes()).unwrap();
            assert_eq!(id.number.as_deref(), Some(&b"555"[..]), "{line}");
            assert_eq!(id.name.as_deref(), name.map(str::as_bytes), "{line}");
        }
    }

    #[test]
    fn other_lines_are_not_caller_id() {
        for line in ["+CLIP: 1,1", "RING", "RING 2", "NUMBERS", "Model: NAME=x"] {
            assert_eq!(parse(line.as_bytes()), None, "{line}");
        }
    }
}
