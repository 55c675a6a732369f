//! The address field of a PDU: a telephone number, or a sender's name.

use super::{Reader, alphabet, malformed};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};

const MAX_DIGITS: usize = 20;
const DIGITS: &[u8; 15] = b"0123456789*#abc";
const FILLER: u8 = 0xf;
const UNKNOWN: u8 = 0x81;
const INTERNATIONAL: u8 = 0x91;
const ALPHANUMERIC: u8 = 0xd0;
/// The bits of the second byte that give the type of number.
const TYPE: u8 = 0x70;

pub(super) fn check_number(number: &str) -> Result<()> {
    let digits = number.strip_prefix('+').unwrap_or(number);
    if (1..=MAX_DIGITS).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        return Ok(());
    }
    let advice = format!("write up to {MAX_DIGITS} digits, with or without a + in front");
    Err(Fault::Failed.because(format!("{} is not a number: {advice}", quoted(number))))
}

pub(super) fn write(number: &str, pdu: &mut Vec<u8>) {
    let digits: Vec<_> = number
        .bytes()
        .filter(u8::is_ascii_digit)
        .map(|digit| digit - b'0')
        .take(MAX_DIGITS)
        .collect();
    pdu.extend([digits.len() as u8, if number.starts_with('+') { INTERNATIONAL } else { UNKNOWN }]);
    pdu.extend(digits.chunks(2).map(|pair| pair[0] | pair.get(1).unwrap_or(&FILLER) << 4));
}

pub(super) fn read(pdu: &mut Reader) -> Result<String> {
    let (count, kind) = (usize::from(pdu.byte("address")?), pdu.byte("address")? & TYPE);
    // Some networks exceed the limit for a name.
    if count > 2 * MAX_DIGITS {
        return Err(malformed("its address is too long"));
    }
    let bytes = pdu.take(count.div_ceil(2), "address")?;
    if kind == ALPHANUMERIC & TYPE {
        return Ok(alphabet::text_of(&alphabet::unpack(bytes, count * 4 / 7)));
    }
    let codes = bytes.iter().flat_map(|byte| [byte & 0xf, byte >> 4]).take(count);
    let digits =
        codes.filter_map(|code| DIGITS.get(usize::from(code))).map(|digit| char::from(*digit));
    Ok((kind == INTERNATIONAL & TYPE).then_some('+').into_iter().chain(digits).collect())
}
