//! Text messages as PDUs (3GPP TS 23.040), in the form that a modem's PDU mode takes and gives.

mod address;
mod alphabet;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod pdu;
#[cfg(test)]
mod tests;
mod user_data;

pub(crate) use pdu::{Kind, Pdu};
pub(crate) use user_data::{Content, MAX_PARTS, Part, UserData};

use crate::base::fault::{Failure, Fault, Result};

/// Returns the PDUs that send `text` to `number`, in order.
pub(crate) fn encode(number: &str, text: &str) -> Result<Vec<Pdu>> {
    address::check_number(number)?;
    // The reference is not random, so that a recording can be replayed.
    let reference = crc32fast::hash(text.as_bytes()) as u8;
    let pdu = |data| Pdu { kind: Kind::Submit, number: number.to_owned(), time: None, data };
    Ok(UserData::split(text, reference)?.into_iter().map(pdu).collect())
}

/// The part of a PDU that has not been read yet.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize, field: &str) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| malformed(&format!("it ends within its {field}")))
    }

    fn byte(&mut self, field: &str) -> Result<u8> {
        Ok(self.take(1, field)?[0])
    }
}

fn malformed(reason: &str) -> Failure {
    Fault::Failed.because(format!("the PDU is malformed: {reason}"))
}
