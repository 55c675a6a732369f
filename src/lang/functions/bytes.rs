//! Functions for binary data: single bytes, encodings and checksums.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use crc::Crc;
use sha2::{Digest, Sha256};

use super::{Topic, pack, plain, range_at, spread, text_of, text_or};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};
use crate::lang::{Value, check_size, operators};

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Bytes", functions: &[
    plain("byte", "text[, position]", byte, "The byte at that position, or the first, as a number.")
        .with_random_access(),
    plain("char", "number...", char, "The bytes that have these numbers, which may be given as a list."),
    plain("hex", "bytes", hex, "Two lower-case digits for each byte. For a number, use `format`."),
    plain("unhex", "text", unhex, "Decodes hexadecimal digits to bytes. White space is ignored."),
    plain("base64", "bytes", base64, "The bytes in Base64, with padding."),
    plain("unbase64", "text", unbase64, "Decodes Base64 to bytes. White space is ignored."),
    plain("pack", "layout[, value]...", pack::pack,
        "The values as bytes, using the letters of Python's `struct`: `x c b B ? h H i I l L q Q e \
         f d s p`, each after an optional count. A first `>` or `!` is big-endian and `<` \
         little-endian. Sizes are the standard ones and nothing is aligned. As in Python, `s` and \
         `p` cut text that is too long."),
    plain("unpack", "layout, bytes", pack::unpack,
        "A list of the values in the bytes, which must be exactly as long as the layout."),
    plain("crc16", "bytes[, kind]", crc16,
        "A 16-bit CRC: `xmodem` (the default), `modbus`, `kermit`, `ccitt-false`, `arc`, `x25`, \
         `usb`, `dnp`, `maxim` or `mcrf4xx`."),
    plain("crc32", "bytes", crc32, "The CRC-32 of ZMODEM, zip and U-Boot."),
    plain("sha256", "bytes", sha256, "The SHA-256 digest in hexadecimal, as `sha256sum` prints it."),
    plain("sum8", "bytes", sum8, "The sum of the bytes, modulo 256."),
    plain("xor8", "bytes", xor8, "The exclusive or of the bytes, as in NMEA sentences."),
]};

static CRC16_KINDS: [(&str, Crc<u16>); 10] = [
    ("xmodem", Crc::<u16>::new(&crc::CRC_16_XMODEM)),
    ("modbus", Crc::<u16>::new(&crc::CRC_16_MODBUS)),
    ("kermit", Crc::<u16>::new(&crc::CRC_16_KERMIT)),
    ("ccitt-false", Crc::<u16>::new(&crc::CRC_16_IBM_3740)),
    ("arc", Crc::<u16>::new(&crc::CRC_16_ARC)),
    ("x25", Crc::<u16>::new(&crc::CRC_16_IBM_SDLC)),
    ("usb", Crc::<u16>::new(&crc::CRC_16_USB)),
    ("dnp", Crc::<u16>::new(&crc::CRC_16_DNP)),
    ("maxim", Crc::<u16>::new(&crc::CRC_16_MAXIM_DOW)),
    ("mcrf4xx", Crc::<u16>::new(&crc::CRC_16_MCRF4XX)),
];

pub(super) fn byte_of(value: &Value) -> Result<u8> {
    value.to_int_in(.., "a byte, from 0 to 255")
}

fn byte(arguments: &[&Value]) -> Result<Value> {
    match arguments {
        [Value::Text(text), position @ Value::Int(_)]
            if let Ok(Some(index)) = operators::position(position, text.len()) =>
        {
            Ok(text[index].into())
        }
        _ => byte_after_conversion(arguments),
    }
}

#[inline(never)]
fn byte_after_conversion(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let position = arguments.get(1).copied().unwrap_or(&Value::Int(1));
    match operators::position(position, text.len())? {
        Some(index) => Ok(text[index].into()),
        None => Err(no_such_byte(&text, position)),
    }
}

#[cold]
fn no_such_byte(text: &[u8], position: &Value) -> Failure {
    match range_at(text.len(), position, None).and(position.to_int()) {
        Ok(number) => Fault::Script.because(format!("{} has no byte {number}", quoted(text))),
        Err(failure) => failure,
    }
}

fn char(arguments: &[&Value]) -> Result<Value> {
    match arguments {
        [Value::Int(_)] => Ok([byte_of(arguments[0])?].as_slice().into()),
        _ => spread(arguments)
            .iter()
            .copied()
            .map(byte_of)
            .collect::<Result<Vec<_>>>()
            .map(Value::from),
    }
}

fn hex(arguments: &[&Value]) -> Result<Value> {
    if let Value::Int(number) = arguments[0] {
        return Err(Fault::Script
            .because(format!("hex encodes bytes: for a number, write format('%x', {number})")));
    }
    let bytes = text_of(arguments[0])?;
    check_size(bytes.len() * 2)?;
    Ok(hex::encode(bytes).into())
}

fn unhex(arguments: &[&Value]) -> Result<Value> {
    decode(arguments[0], "pairs of hexadecimal digits", |digits| hex::decode(digits).ok())
}

fn base64(arguments: &[&Value]) -> Result<Value> {
    let bytes = text_of(arguments[0])?;
    check_size(bytes.len().div_ceil(3) * 4)?;
    Ok(BASE64_STANDARD.encode(bytes).into())
}

fn unbase64(arguments: &[&Value]) -> Result<Value> {
    decode(arguments[0], "Base64", |text| {
        BASE64_STANDARD.decode(text).or_else(|_| BASE64_STANDARD_NO_PAD.decode(text)).ok()
    })
}

fn decode(value: &Value, encoding: &str, decoder: fn(&[u8]) -> Option<Vec<u8>>) -> Result<Value> {
    let text = text_of(value)?;
    let dense: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    decoder(&dense)
        .map(Value::from)
        .ok_or_else(|| Fault::Failed.because(format!("{} is not {encoding}", quoted(&text))))
}

fn crc16(arguments: &[&Value]) -> Result<Value> {
    let kind = text_or(arguments.get(1).copied(), b"xmodem")?.to_ascii_lowercase();
    let short = kind.strip_prefix(b"crc-16/").unwrap_or(&kind);
    let Some((_, crc)) = CRC16_KINDS.iter().find(|(name, _)| name.as_bytes() == short) else {
        let names: Vec<_> = CRC16_KINDS.iter().map(|(name, _)| *name).collect();
        return Err(arguments[1].is_not(&format!("one of the CRCs {}", names.join(", "))));
    };
    Ok(u32::from(crc.checksum(&text_of(arguments[0])?)).into())
}

fn crc32(arguments: &[&Value]) -> Result<Value> {
    Ok(crc32fast::hash(&text_of(arguments[0])?).into())
}

fn sha256(arguments: &[&Value]) -> Result<Value> {
    Ok(hex::encode(Sha256::digest(text_of(arguments[0])?)).into())
}

fn sum8(arguments: &[&Value]) -> Result<Value> {
    Ok(text_of(arguments[0])?.iter().copied().fold(0, u8::wrapping_add).into())
}

fn xor8(arguments: &[&Value]) -> Result<Value> {
    Ok(text_of(arguments[0])?.iter().fold(0u8, |sum, byte| sum ^ byte).into())
}

#[cfg(test)]
mod tests {
    use super::super::testing::check;

    #[test]
    fn bytes_are_encoded_and_decoded() {
        check(&[
            (r#"byte("AB")"#, "65"),
            (r#"byte("AB", -1)"#, "66"),
            (r#"byte("AB", 3)"#, r#"SCRIPT: "AB" has no byte 3"#),
            (r#"byte("AB", -3)"#, r#"SCRIPT: "AB" has no byte -3"#),
            ("char(65, 66)", "AB"),
            ("char(256)", "SCRIPT: 256 is not a byte, from 0 to 255"),
            (r#"hex("J\n")"#, "4a0a"),
            (r#"unhex("4A 4b")"#, "JK"),
            (r#"unhex("4")"#, r#"FAILED: "4" is not pairs of hexadecimal digits"#),
            (r#"base64("ab")"#, "YWI="),
            (r#"unbase64("YW\r\nI")"#, "ab"),
            (r#"unbase64("*")"#, r#"FAILED: "*" is not Base64"#),
        ]);
    }

    #[test]
    fn checksums_give_their_published_check_values() {
        check(&[
            (r#"crc16("123456789")"#, &0x31c3.to_string()),
            (r#"crc16("123456789", "CRC-16/MODBUS")"#, &0x4b37.to_string()),
            (r#"crc16("123456789", "kermit")"#, &0x2189.to_string()),
            (r#"crc16("123456789", "ccitt-false")"#, &0x29b1.to_string()),
            (r#"crc32("123456789")"#, &0xcbf4_3926_u32.to_string()),
            (
                r#"sha256("abc")"#,
                "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
            ),
            (r#"sum8("123456789")"#, "221"),
            (r#"xor8("123456789")"#, "49"),
        ]);
    }
}
